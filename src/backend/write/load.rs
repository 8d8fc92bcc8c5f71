//! Fills a ledger from the database.

use crate::{
    backend::{
        driver::params,
        locked::Locked,
        records::{RECEIPT, SIZE, TOMBSTONE, read_receipt, read_tombstone},
        scopes::{SCOPE_COLUMNS, read_scope},
    },
    model::{
        Content, Metadata, Result, ScopeId,
        access::TENANT_SCOPE,
        ledger::{Ledger, Scope, Stored},
        transaction::Transaction,
    },
};
use std::collections::BTreeMap;

/// The scopes as they were loaded, to tell which have changed.
pub(in crate::backend) type Before = BTreeMap<ScopeId, Scope>;

/// The keys to load from one namespace.
#[derive(Default)]
pub(in crate::backend) struct Wanted<'a> {
    pub keys: Vec<&'a str>,
    pub with_content: bool,
}

impl Locked {
    pub(super) async fn load_for(&mut self, group: &[&Transaction]) -> Result<(Ledger, Before)> {
        let mut wanted = BTreeMap::<ScopeId, Wanted<'_>>::new();
        for transaction in group {
            for check in &transaction.checks {
                wanted.entry(check.space.scope).or_default().keys.push(&check.key);
            }
            for mutation in &transaction.mutations {
                let wanted = wanted.entry(mutation.space.scope).or_default();
                wanted.keys.push(&mutation.key);
                wanted.with_content |= mutation.needs_stored_content();
            }
        }
        self.load(group.iter().map(|it| it.store.scope).collect(), &wanted).await
    }

    /// Loads the keys with their scopes, and retires those that have expired.
    pub(in crate::backend) async fn load(
        &mut self,
        stores: Vec<ScopeId>,
        wanted: &BTreeMap<ScopeId, Wanted<'_>>,
    ) -> Result<(Ledger, Before)> {
        let mut ids = stores;
        ids.extend(wanted.keys().chain(&[TENANT_SCOPE]));
        ids.sort_unstable();
        ids.dedup();
        let sql = format!(
            "SELECT {{now}} AS now, {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1 AND scope_id = ANY($2)"
        );
        let (mut ledger, params) = (Ledger::default(), params![self.tenant, &ids[..]]);
        for (now, scope) in
            self.all(&sql, &params, |row| Ok((row.get("now")?, read_scope(row)?))).await?
        {
            ledger.now = now;
            ledger.scopes.insert(scope.id, scope);
        }
        for (&namespace, wanted) in wanted {
            self.load_keys(&mut ledger, namespace, wanted).await?;
        }
        let before = ledger.scopes.clone();
        ledger.expire();
        Ok((ledger, before))
    }

    async fn load_keys(
        &mut self,
        ledger: &mut Ledger,
        namespace: ScopeId,
        wanted: &Wanted<'_>,
    ) -> Result<()> {
        let tenant = self.tenant;
        // A masked record's content is needed too: it is preserved if the record has expired.
        let columns = format!(
            "key, {RECEIPT}, CAST({SIZE} AS bigint) AS size, CASE WHEN $4 OR masked THEN value END AS value, metadata, tags"
        );
        let (sql, keys) = self.by_keys("records", &columns, &wanted.keys);
        let params = params![tenant, namespace, keys, wanted.with_content];
        for row in &mut self.rows(&sql, &params).await? {
            let slot = ledger.slot_mut(namespace, &row.get::<String>("key")?);
            let (receipt, size) = (read_receipt(row)?, row.get("size")?);
            let value: Option<String> = row.get("value")?;
            let metadata = Metadata { text: row.get("metadata")?, tags: row.get("tags")? };
            let content = value.map(|value| Content { value, metadata });
            (slot.record, slot.had_record) = (Some(Stored { receipt, size, content }), true);
        }
        let vacant = wanted.keys.iter().filter(|key| !ledger.slot(namespace, key).had_record);
        let vacant: Vec<&str> = vacant.copied().collect();
        if !vacant.is_empty() {
            let (sql, keys) = self.by_keys("tombstones", TOMBSTONE, &vacant);
            for row in &mut self.rows(&sql, &params![tenant, namespace, keys]).await? {
                let slot = ledger.slot_mut(namespace, &row.get::<String>("key")?);
                (slot.tombstone, slot.had_tombstone) = (Some(read_tombstone(row)?), true);
            }
        }
        if ledger.scopes.get(&namespace).is_some_and(|scope| scope.has_masks) {
            for (key, holds) in self.holds(tenant, namespace, &wanted.keys).await? {
                ledger.slot_mut(namespace, &key).holds = holds;
            }
        }
        Ok(())
    }
}
