//! Removing the records in a range of keys, a bounded piece for each call.

use super::reads::{list_query, page_size};
use super::{Call, Kind, ListOptions, Permit, Storage};
use crate::model::values::whole;
use crate::model::write::transaction::{Action, Mode, Mutation, Outcome, Refusal};
use crate::model::{Error, Guard, Key, Record, Result, Writable, limits, values::metadata::Filter};
use serde::Deserialize;
use serde::Serialize;
use utoipa::ToSchema;

/// At least one of `keyPrefix`, `startKey` and `endKey` is needed.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyRange {
    /// Every key begins with the empty text.
    #[schema(max_length = 128)]
    pub key_prefix: Option<String>,
    /// Inclusive.
    #[schema(max_length = 128)]
    pub start_key: Option<String>,
    /// Exclusive.
    #[schema(max_length = 128)]
    pub end_key: Option<String>,
    /// The most records to remove; 500 by default.
    #[schema(minimum = 1, maximum = 1000)]
    #[serde(default, deserialize_with = "whole::optional")]
    pub limit: Option<u64>,
    /// Leave masked records in place instead of failing.
    pub skip_masked: Option<bool>,
}

/// What one call removed of a range of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Removal {
    /// How many records this call removed.
    pub deleted: u64,
    /// Whether the range held more, for which the same call should be made again.
    pub more: bool,
}

impl Storage {
    /// Removes the first records of a range, in one transaction.
    pub(crate) async fn delete_range(&self, namespace: &str, range: KeyRange) -> Result<Removal> {
        let range = &range;
        self.run_fenced(Call::new("deleteRange", Kind::Write, &[namespace]), |permit| async move {
            // The count tells which keys exist, and that a write-only grant must not reveal.
            let (writable, readable) = (permit.write(namespace)?, permit.read(namespace)?);
            let limit =
                page_size(range.limit, limits::DEFAULT_REMOVAL_ITEMS, limits::REMOVAL_ITEMS)?;
            let keys = permit.reachable_keys(&readable);
            let (query, _) =
                list_query(&readable, keys, range.as_listing()?, &Filter::default(), limit + 1)?;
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
    fn as_listing(&self) -> Result<ListOptions> {
        let Self { key_prefix, start_key, end_key, skip_masked, .. } = self.clone();
        if [&key_prefix, &start_key, &end_key] == [&None; 3] {
            let message =
                "give keyPrefix, startKey or endKey; an empty keyPrefix means every record";
            return Err(Error::invalid("keyPrefix", message));
        }
        let skip_masked = skip_masked == Some(true);
        Ok(ListOptions { key_prefix, start_key, end_key, skip_masked, ..ListOptions::default() })
    }
}
