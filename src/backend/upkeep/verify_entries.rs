//! Compares a namespace's index entries with its records, and rebuilds them.

use crate::backend::driver::{Connection, Pools, Row, params};
use crate::backend::read::entries::read_entry;
use crate::model::index::{self, Entry};
use crate::model::{Result, Scope, text::quoted};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// The rows of one piece of a namespace's keys.
const IN_PIECE: &str = "WHERE tenant_id = $1 AND scope_id = $2 AND key > $3 AND key <= $4";

/// What is wrong with one namespace's index entries, if anything.
#[derive(Default)]
pub(in crate::backend) struct EntryFaults {
    /// How many keys have wrong entries, which rebuilding mends, and the first of them.
    pub wrong: Option<(usize, String)>,
    /// Two records with the same values in a unique index, of which someone has to change one.
    pub duplicate: Option<String>,
}

impl Connection {
    pub(in crate::backend) async fn check_entries(
        &mut self,
        tenant: Uuid,
        namespace: &Scope,
    ) -> Result<EntryFaults> {
        let (mut faults, mut after) = (EntryFaults::default(), String::new());
        while let Some(last) = self.keys_after(tenant, namespace.id, &after).await?.pop() {
            let params = params![tenant, namespace.id, &after, &last];
            let sql = format!("SELECT key, index_id, element, entry FROM alga.entries {IN_PIECE}");
            let read = |row: &mut Row| Ok((row.get::<String>("key")?, read_entry(row)?));
            let mut stored = BTreeSet::from_iter(self.all(&sql, &params, read).await?);
            // Indexes that are being built or erased need not agree with the records.
            stored.retain(|(_, entry)| namespace.index(entry.index).is_none_or(|it| it.is_ready()));

            let mut due = BTreeSet::new();
            for row in &mut self
                .rows(&format!("SELECT key, value FROM alga.records {IN_PIECE}"), &params)
                .await?
            {
                let (key, value): (String, String) = (row.get("key")?, row.get("value")?);
                let entries = namespace.ready_indexes().flat_map(|it| index::entries([it], &value));
                due.extend(entries.flatten().map(|entry| (key.clone(), entry)));
            }
            let wrong: BTreeSet<_> =
                stored.symmetric_difference(&due).map(|(key, _)| key).collect();
            if let Some(&first) = wrong.first() {
                faults.wrong.get_or_insert((0, first.clone())).0 += wrong.len();
            }
            if faults.duplicate.is_none() {
                faults.duplicate = self.find_duplicate(tenant, namespace, &stored).await?;
            }
            after = last;
        }
        Ok(faults)
    }

    async fn find_duplicate(
        &mut self,
        tenant: Uuid,
        namespace: &Scope,
        stored: &BTreeSet<(String, Entry)>,
    ) -> Result<Option<String>> {
        let unique = namespace.ready_indexes().filter(|it| it.declared.unique);
        let names: BTreeMap<_, _> = unique.map(|it| (it.id, &it.declared.name)).collect();
        let entries = stored.iter().map(|(_, entry)| entry);
        let claims: BTreeSet<_> = entries.filter(|it| names.contains_key(&it.index)).collect();
        Ok(self.shared_entries(tenant, claims).await?.pop_first().map(|(entry, keys)| {
            let (first, second, name) = (quoted(&keys[0]), quoted(&keys[1]), names[&entry.index]);
            format!("keys {first} and {second} have the same entry in the unique index {name:?}")
        }))
    }
}

impl Pools {
    /// Makes a namespace's entries anew from its records, while writers go on.
    pub(in crate::backend) async fn rebuild_entries(
        &self,
        tenant: Uuid,
        namespace: &Scope,
    ) -> Result<()> {
        let mut next = Some(String::new());
        while let Some(after) = next {
            let mut locked = self.lock(tenant).await?;
            let current = locked.scope(tenant, namespace.id).await?.unwrap_or_default();
            let ready: Vec<_> = current.ready_indexes().cloned().collect();
            let mut keys = locked.keys_after(tenant, namespace.id, &after).await?;
            locked.reindex(namespace, &ready, &keys).await?;
            locked.commit_and_give_way().await?;
            next = keys.pop();
        }
        Ok(())
    }
}
