//! Finds the records that a new version of an extension would not accept.

use crate::backend::Connection;
use crate::installs::{Declared, Definition, Install};
use crate::model::{Error, Readable, Record, Result, Schema, file::FileRef, text::quoted};
use serde_json::json;
use std::{collections::BTreeMap, sync::Arc};
use uuid::Uuid;

const KEYS_NAMED: usize = 10;
const CHANGES_PER_PAGE: u64 = 200;

/// The state of an install at which all of its records passed. It is told by the journal's
/// position, since a clock can step back.
#[derive(Clone, Copy)]
pub struct Checked {
    edition: Uuid,
    pub head: i64,
}

/// A change to a namespace that its records may not suit. Schemas and indexes cannot see into a file.
enum Change {
    Dropped,
    Schema(Arc<Schema>),
    HoldsFiles,
    FirstIndex,
}

/// The records of one namespace that the new version would not accept.
struct Conflict {
    change: Change,
    records: usize,
    keys: Vec<String>,
}

impl Conflict {
    async fn judge(&mut self, space: &Readable, record: Record) -> Result<()> {
        let stored = record.value.as_deref().unwrap_or_default();
        let is_file = FileRef::of(stored).is_some();
        let suits = match &self.change {
            Change::Dropped => false,
            Change::Schema(schema) => {
                !is_file && schema.check(&space.reveal(&record.key, stored)?).await.is_ok()
            }
            Change::HoldsFiles => is_file,
            Change::FirstIndex => !is_file,
        };
        if suits {
            return Ok(());
        }
        self.records += 1;
        self.keys.extend((self.records <= KEYS_NAMED).then_some(record.key));
        Ok(())
    }

    async fn judge_all(&mut self, connection: &mut Connection, space: &Readable) -> Result<()> {
        let (now, mut last) = (connection.now().await?, String::new());
        loop {
            let page = connection.scan(space, &last).await?;
            let Some(end) = page.last() else { return Ok(()) };
            last = end.key.clone();
            for record in page.into_iter().filter(|record| !record.receipt.expired(now)) {
                self.judge(space, record).await?;
            }
        }
    }

    async fn judge_changed(
        &mut self,
        connection: &mut Connection,
        space: &Readable,
        mut after: i64,
    ) -> Result<()> {
        loop {
            let page = connection.changes(space, after, CHANGES_PER_PAGE).await?;
            let Some(end) = page.last() else { return Ok(()) };
            after = end.place.position;
            let keys: Vec<&str> = page.iter().map(|change| &*change.key).collect();
            let mut stored = connection.records(space.store.tenant, space.scope, &keys).await?;
            for change in &page {
                // A record that was written several times is judged at its last change alone.
                let is_last = |record: &mut Record| record.receipt.revision == change.revision;
                if let Some(record) = stored.get_mut(&change.key).and_then(|it| it.take_if(is_last))
                {
                    self.judge(space, record).await?;
                }
            }
        }
    }
}

/// Refuses, naming the records, if `new` would not accept them all. Those that passed at `since`
/// and have not changed are not read again. A version that `migrates` takes records of any shape.
pub(crate) async fn check_records(
    connection: &mut Connection,
    (install, old): (&Install, &Definition),
    (new, migrates): (&Definition, bool),
    since: Option<Checked>,
) -> Result<Checked> {
    let (store, edition, everything) =
        (install.row.store, install.row.edition, install.grants.unrestricted());
    let head = connection.scope(store.tenant, store.scope).await?.unwrap_or_default().head;
    let since = since.filter(|since| since.edition == edition);
    let mut conflicts = BTreeMap::new();
    for (space, _) in everything.iter() {
        let (space, before) = (everything.read(&space.name)?, old.namespaces.get(&space.name));
        let change = match new.namespaces.get(&space.name) {
            None if old.asked(&space.name).is_none() || new.opens_on_first_use() => continue,
            None => Change::Dropped,
            Some(_) if migrates => continue,
            Some(Declared { files: true, .. }) if space.holds_files => continue,
            Some(Declared { files: true, .. }) => Change::HoldsFiles,
            Some(Declared { schema: Some(schema), .. })
                if before.and_then(|it| it.schema.as_ref()) != Some(schema) =>
            {
                Change::Schema(schema.compile().await?)
            }
            Some(Declared { indexes, .. })
                if !indexes.is_empty()
                    && before.is_none_or(|it| it.indexes.is_empty())
                    && connection.has_files(&space).await? =>
            {
                Change::FirstIndex
            }
            Some(_) => continue,
        };
        let mut conflict = Conflict { change, records: 0, keys: Vec::new() };
        let trimmed = connection.kept(&space).await?.start.position;
        match since.filter(|since| since.head >= trimmed) {
            Some(since) => conflict.judge_changed(connection, &space, since.head).await?,
            None => conflict.judge_all(connection, &space).await?,
        }
        if conflict.records > 0 {
            conflicts.insert(space.name.clone(), conflict);
        }
    }
    if conflicts.is_empty() { Ok(Checked { edition, head }) } else { Err(refusal(&conflicts)) }
}

fn refusal(conflicts: &BTreeMap<String, Conflict>) -> Error {
    let (mut sentences, mut listed) = (Vec::new(), Vec::new());
    for (namespace, Conflict { change, records, keys }) in conflicts {
        let dropped = matches!(change, Change::Dropped);
        let shown = keys.iter().map(|key| quoted(key)).collect::<Vec<_>>().join(", ");
        let more = if *records > keys.len() { ", …" } else { "" };
        let cause = match change {
            Change::Dropped => "is dropped but holds",
            Change::Schema(_) => "has a new schema that rejects",
            Change::HoldsFiles => "is to hold only files, but has other values in",
            Change::FirstIndex => "gets indexes or totals, which cannot see the large values in",
        };
        sentences
            .push(format!("namespace {namespace:?} {cause} {records} records ({shown}{more})"));
        listed.push(
            json!({"namespace": namespace, "dropped": dropped, "records": records, "keys": keys}),
        );
    }
    let error = Error::invalid("manifest", sentences.join("; ")).with("conflicts", listed);
    error.hint("--force upgrades anyway and keeps them")
}
