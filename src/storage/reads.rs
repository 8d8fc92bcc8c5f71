//! get, get-many, list and usage.

use super::bookmark::{Owner, Unusable};
use super::{Call, Kind, Permit, Reach, Storage, beyond_token, check_provided};
use crate::backend::ListQuery;
use crate::model::values::metadata::Filter;
use crate::model::values::record::{absent, masked};
use crate::model::write::usage::InstallUsage;
use crate::model::{Access, Error, Guard, Key, KeyRule, Readable, Record, Result, limits};
use std::iter::repeat_n;

/// A listing as the caller sent it, not yet checked. `start_key` is inclusive, `end_key` exclusive,
/// and `metadata_filter` JSON text.
#[derive(Clone, Debug, Default)]
pub struct ListOptions {
    pub cursor: Option<String>,
    pub limit: Option<u64>,
    pub key_prefix: Option<String>,
    pub start_key: Option<String>,
    pub end_key: Option<String>,
    pub metadata_filter: Option<String>,
    pub include_values: bool,
    pub include_metadata: bool,
    pub reverse: bool,
    pub skip_masked: bool,
}

pub(super) fn page_size(asked: Option<u64>, default: u64, most: u64) -> Result<u64> {
    let size = Some(asked.unwrap_or(default)).filter(|size| (1..=most).contains(size));
    size.ok_or_else(|| Error::invalid("limit", format!("limit must be from 1 to {most}")))
}

impl Storage {
    pub(crate) async fn get(&self, namespace: &str, key: String, guard: Guard) -> Result<Record> {
        let (key, guard) = (&key, &guard);
        self.run_fenced(Call::new("get", Kind::Read, &[namespace, key]), |permit| async move {
            let space = permit.read_values(namespace)?;
            let key = permit.reachable_keys(&space).key(key.clone())?;
            let found = permit.database().get(&space, vec![key.clone()]).await?.pop().flatten();
            let mut record = found.ok_or_else(|| absent(&key))?;
            permit.check_unmasked(&space, masked_keys([&record])).await?;
            guard.check(&key, Some(record.receipt.revision))?;
            permit.reveal(&space, [&mut record])?;
            Ok(record)
        })
        .await
    }

    pub(crate) async fn get_many(
        &self,
        namespace: &str,
        keys: Vec<String>,
    ) -> Result<Vec<Option<Record>>> {
        let keys = &keys;
        self.run_fenced(Call::new("getMany", Kind::Read, &[namespace]), |permit| async move {
            let space = permit.read_values(namespace)?;
            limits::check_count("keys", keys.len(), limits::GET_MANY_KEYS)?;
            let rule = permit.reachable_keys(&space);
            let keys = keys.iter().map(|key| rule.key(key.clone())).collect::<Result<_>>()?;
            let mut found = permit.database().get(&space, keys).await?;
            permit.check_unmasked(&space, masked_keys(found.iter().flatten())).await?;
            permit.reveal(&space, found.iter_mut().flatten())?;
            Ok(found)
        })
        .await
    }

    /// One page, and the cursor of the next if there is one.
    pub(crate) async fn list(
        &self,
        namespace: &str,
        options: ListOptions,
    ) -> Result<(Vec<Record>, Option<String>)> {
        let options = &options;
        self.run_fenced(Call::new("list", Kind::Read, &[namespace]), |permit| async move {
            let space = match options.include_values {
                true => permit.read_values(namespace)?,
                false => permit.read(namespace)?,
            };
            let limit = page_size(options.limit, limits::DEFAULT_PAGE_ITEMS, limits::PAGE_ITEMS)?;
            let filter = options.metadata_filter.as_deref().map(Filter::parse).transpose()?;
            let (filter, keys) = (filter.unwrap_or_default(), permit.reachable_keys(&space));
            // One more than is returned shows whether another page follows.
            let (query, listing) = list_query(&space, keys, options.clone(), &filter, limit + 1)?;
            let database = permit.database();
            let (mut page, mut last) = if filter.is_empty() {
                (database.reader_for(space.store.tenant).await?.list(&space, &query).await?, None)
            } else {
                Box::pin(database.list_matching(&space, query, &filter)).await?
            };
            if page.len() as u64 > limit {
                page.truncate(limit as usize);
                last = page.last().map(|record| record.key.clone());
            }
            permit.check_unmasked(&space, masked_keys(&page)).await?;
            permit.reveal(&space, &mut page)?;
            Ok((page, last.map(|key| listing.seal(key.as_bytes()))))
        })
        .await
    }

    pub(crate) async fn install_usage(&self) -> Result<InstallUsage> {
        self.run(Call::new("usage", Kind::Read, &[]), |permit| async move {
            let grants = &permit.install.grants;
            let has_any = grants.iter().any(|(_, access)| access != Access::default());
            match permit.reach {
                Reach::Granted(access) if !access.read => return Err(beyond_token("read")),
                Reach::Narrowed { records: false, .. } => check_provided(false)?,
                _ if !has_any && !grants.opens_on_first_use() => {
                    return Err(Error::unauthorized("this install has no grants"));
                }
                _ => {}
            }
            let store = permit.install.row.store;
            let scopes = permit.database().usage(store.tenant, Some(store.scope)).await?;
            InstallUsage::new(scopes, |name| {
                grants.read(name).is_ok() || grants.write(name).is_ok()
            })
        })
        .await
    }
}

impl Permit {
    async fn check_unmasked(&self, space: &Readable, keys: Vec<&str>) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let tenant = space.store.tenant;
        let holds = Box::pin(async {
            self.database().reader_for(tenant).await?.holds(tenant, space.scope, &keys).await
        });
        // With no holds left, the mask was lifted during this call.
        Some(holds.await?).filter(|holds| !holds.is_empty()).map_or(Ok(()), |it| Err(masked(&it)))
    }
}

fn masked_keys<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<&'a str> {
    records.into_iter().filter(|record| record.masked).map(|record| &*record.key).collect()
}

/// Turns every option into one range of keys, so that a page is one index scan.
pub(super) fn list_query(
    space: &Readable,
    keys: KeyRule,
    options: ListOptions,
    filter: &Filter,
    limit: u64,
) -> Result<(ListQuery, Owner)> {
    let ListOptions { key_prefix, start_key, end_key, reverse, .. } = options;
    for (field, text) in
        [("keyPrefix", &key_prefix), ("startKey", &start_key), ("endKey", &end_key)]
    {
        keys.check_text(field, text.as_deref().unwrap_or_default())?;
    }
    if start_key.iter().zip(&end_key).any(|(start, end)| start > end) {
        return Err(limits::backwards("startKey", "endKey"));
    }
    let prefix = key_prefix.unwrap_or_default();
    // Longer than any key and made of the last character, this follows all keys with the prefix.
    let end_for = |key_chars: usize| {
        let past: String = prefix.chars().chain(repeat_n(char::MAX, key_chars + 1)).collect();
        end_key.clone().filter(|end| *end < past).unwrap_or(past)
    };
    // Clients keep their cursors, so what those are tied to is a stored format.
    let (until, end_in_cursor) = (end_for(limits::STORED_KEY_CHARS), end_for(limits::KEY_CHARS));
    let from = prefix.max(start_key.unwrap_or_default());
    let listing = Owner::new(&[
        b"list",
        &space.scope.to_be_bytes(),
        from.as_bytes(),
        end_in_cursor.as_bytes(),
        filter.tags().as_bytes(),
        &[reverse.into()],
    ]);
    let mut query = ListQuery {
        from,
        until,
        reverse,
        skip_masked: options.skip_masked,
        values: options.include_values,
        metadata: options.include_metadata,
        limit,
    };
    if let Some(cursor) = options.cursor {
        query.start_after(&read_cursor(&listing, &cursor, key_from)?);
    }
    Ok((query, listing))
}

pub(super) fn key_from(bytes: &[u8]) -> Option<Key> {
    Key::new(str::from_utf8(bytes).ok()?.to_owned()).ok()
}

/// Opens a cursor, and has `read` make sense of its contents.
pub(super) fn read_cursor<T>(
    owner: &Owner,
    cursor: &str,
    read: fn(&[u8]) -> Option<T>,
) -> Result<T> {
    owner.open(cursor).and_then(|bytes| read(&bytes).ok_or(Unusable::Malformed)).map_err(|why| {
        let why = match why {
            Unusable::Malformed => "is malformed; pass nextCursor exactly as it was returned",
            Unusable::Foreign => {
                "belongs to another install, namespace, index, filter or direction"
            }
        };
        Error::invalid("cursor", format!("cursor {why}"))
    })
}
