//! Queries by a declared index.

use super::reads::{key_from, page_size, read_cursor};
use super::{Call, Kind, Permit, Storage, bookmark::Owner};
use crate::backend::{IndexQuery, Position};
use crate::model::index::{EntryRange, Selection, StoredIndex};
use crate::model::{Error, Readable, Record, Result, Space, limits, text::quoted};

/// `equals`, `from` and `to` hold JSON text, and `prefix` plain text.
#[derive(Clone, Debug, Default)]
pub struct QueryOptions {
    pub index: String,
    pub equals: Vec<String>,
    pub from: Option<String>,
    pub to: Option<String>,
    pub prefix: Option<String>,
    pub cursor: Option<String>,
    pub limit: Option<u64>,
    pub reverse: bool,
    pub include_values: bool,
    pub include_metadata: bool,
}

pub struct QueryPage {
    pub records: Vec<Record>,
    pub next_cursor: Option<String>,
    /// Whether the namespace has any masks. To say whether a masked record matches would tell what
    /// it holds.
    pub masked: bool,
}

impl Storage {
    pub(crate) async fn query(&self, namespace: &str, options: QueryOptions) -> Result<QueryPage> {
        let options = &options;
        self.run_fenced(
            Call::new("query", Kind::Read, &[namespace, &options.index]),
            |mut permit| async move {
                let mut space = permit.read(namespace)?;
                let limit =
                    page_size(options.limit, limits::DEFAULT_PAGE_ITEMS, limits::PAGE_ITEMS)?;
                // One more than is returned shows whether another page follows.
                let mut checked = index_query(&space, options, limit + 1);
                if checked.is_err() {
                    // An upgrade may have added or changed the index since this host last looked.
                    self.install.invalidate();
                    permit = self.permit().await?;
                    space = permit.read(namespace)?;
                    checked = index_query(&space, options, limit + 1);
                }
                Box::pin(permit.read_matches(&space, checked?, limit)).await
            },
        )
        .await
    }
}

impl Permit {
    async fn read_matches(
        &self,
        space: &Readable,
        (query, owner): (IndexQuery, Owner),
        limit: u64,
    ) -> Result<QueryPage> {
        let reader = self.database().reader_for(space.store.tenant);
        let mut found = reader.await?.query(space, &query).await?;
        let more = found.records.len() as u64 > limit;
        found.records.truncate(limit as usize);
        self.reveal(space, found.records.iter_mut().map(|(_, record)| record))?;
        let last = found.records.last().filter(|_| more);
        Ok(QueryPage {
            next_cursor: last.map(|(entry, last)| owner.seal(&write_position(entry, &last.key))),
            records: found.records.into_iter().map(|(_, record)| record).collect(),
            masked: found.has_masks,
        })
    }
}

/// `kind` is `index` or `total`, and `field` the one that names it.
pub(super) fn find_index<'a>(
    space: &'a Space,
    (kind, field): (&str, &str),
    name: &str,
) -> Result<&'a StoredIndex> {
    let all = space.indexes.iter().filter(|it| it.declared.kind() == kind);
    all.clone().find(|index| index.declared.name == name).ok_or_else(|| {
        let known: Vec<_> = all.map(|index| &index.declared.name).collect();
        let (name, namespace) = (quoted(name), &space.name);
        Error::invalid(
            field,
            format!("{kind} {name} is not declared; namespace {namespace:?} has {known:?}"),
        )
    })
}

fn index_query(space: &Space, options: &QueryOptions, limit: u64) -> Result<(IndexQuery, Owner)> {
    let (index, reverse) =
        (find_index(space, ("index", "index"), &options.index)?, options.reverse);
    let [from, to, prefix] = [&options.from, &options.to, &options.prefix].map(Option::as_deref);
    let EntryRange { from, until } =
        Selection { equals: &options.equals, from, to, prefix }.range(&index.declared)?;
    let owner = Owner::new(&[b"query", &index.id.to_be_bytes(), &from, &until, &[reverse.into()]]);
    let (mut after, mut before) = ((from, String::new()), (until, String::new()));
    if let Some(cursor) = &options.cursor {
        let last = read_cursor(&owner, cursor, read_position)?;
        match reverse {
            true => before = before.min(last),
            false => after = after.max(last),
        }
    }
    let (values, metadata) = (options.include_values, options.include_metadata);
    Ok((IndexQuery { index: index.id, after, before, reverse, values, metadata, limit }, owner))
}

/// A key holds no zero byte, so one parts it from the entry.
fn write_position(entry: &[u8], key: &str) -> Vec<u8> {
    [key.as_bytes(), &[0], entry].concat()
}

fn read_position(bytes: &[u8]) -> Option<Position> {
    let mut parts = bytes.splitn(2, |byte| *byte == 0);
    let key = key_from(parts.next()?)?;
    Some((parts.next()?.to_vec(), key.to_string()))
}
