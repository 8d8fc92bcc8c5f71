//! Removing the records in a range of keys, a bounded piece for each call.

use super::{
    Call, Kind, ListOptions, Permit, Storage,
    reads::{list_query, page_size},
};
use crate::model::{
    Error, Guard, Key, Record, Result, Writable, limits,
    values::metadata::Filter,
    write::transaction::{Action, Mode, Mutation, Outcome, Refusal},
};
use serde::Serialize;
use utoipa::ToSchema;

/// As in a listing. At least one part must be given.
#[derive(Clone, Debug, Default)]
pub struct KeyRange {
    pub key_prefix: Option<String>,
    pub start_key: Option<String>,
    pub end_key: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Removal {
    /// How many records this call removed.
    pub deleted: u64,
    /// Whether the range held more, for which the same call should be made again.
    pub more: bool,
}

impl Storage {
    /// Removes the first records of a range, in one transaction.
    pub(crate) async fn delete_range(
        &self,
        namespace: &str,
        range: KeyRange,
        limit: Option<u64>,
        skip_masked: bool,
    ) -> Result<Removal> {
        let range = &range;
        self.run_fenced(Call::new("deleteRange", Kind::Write, &[namespace]), |permit| async move {
            // The count tells which keys exist, and that a write-only grant must not reveal.
            let (writable, readable) = (permit.write(namespace)?, permit.read(namespace)?);
            let limit = page_size(limit, limits::DEFAULT_REMOVAL_ITEMS, limits::REMOVAL_ITEMS)?;
            let keys = permit.reachable_keys(&readable);
            let (query, _) = list_query(
                &readable,
                keys,
                range.as_listing(skip_masked)?,
                &Filter::default(),
                limit + 1,
            )?;
            let reader = permit.database().reader_for(readable.store.tenant);
            let mut found = reader.await?.list(&readable, &query).await?;
            let more = found.len() as u64 > limit;
            found.truncate(limit as usize);
            Ok(Removal { deleted: self.delete_all(&permit, &writable, found).await?, more })
        })
        .await
    }

    /// Says how many of the records were still there.
    async fn delete_all(
        &self,
        permit: &Permit,
        space: &Writable,
        records: Vec<Record>,
    ) -> Result<u64> {
        let delete = |(index, record): (usize, Record)| {
            let (space, key) = (space.clone(), Key::new(record.key)?);
            Ok(Mutation { index, space, key, guard: Guard::default(), action: Action::Delete })
        };
        let mutations = records.into_iter().enumerate().map(delete).collect::<Result<_>>()?;
        let transaction = self.transaction(permit, Vec::new(), mutations, Mode::Commit);
        let outcomes = permit.database().write(transaction).await.map_err(Refusal::into_first)?;
        Ok(outcomes.iter().filter(|it| matches!(it, Outcome::Deleted(true))).count() as u64)
    }
}

impl KeyRange {
    fn as_listing(&self, skip_masked: bool) -> Result<ListOptions> {
        let [key_prefix, start_key, end_key] =
            match [&self.key_prefix, &self.start_key, &self.end_key].map(Clone::clone) {
                [None, None, None] => {
                    let message =
                        "give keyPrefix, startKey or endKey; an empty keyPrefix means every record";
                    return Err(Error::invalid("keyPrefix", message));
                }
                given => given,
            };
        Ok(ListOptions { key_prefix, start_key, end_key, skip_masked, ..ListOptions::default() })
    }
}
