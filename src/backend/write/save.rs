//! Writes a ledger's changes to the database.

use super::load::Before;
use crate::{
    backend::{cleanup::PIECE, driver::params, locked::Locked, scopes::random_id},
    model::{
        Result, ScopeId,
        ledger::{Ledger, Scope},
    },
};
use std::collections::BTreeMap;

impl Locked {
    pub(in crate::backend) async fn save(
        &mut self,
        ledger: &Ledger,
        before: &Before,
    ) -> Result<()> {
        self.save_slots(ledger).await?;
        self.save_journal(ledger).await?;
        let tenant = self.tenant;
        for scope in ledger.scopes.values().filter(|scope| before.get(&scope.id) != Some(scope)) {
            let sql = "UPDATE alga.scopes SET keys = $3, bytes = $4, head = $5, exempt = $6 \
                       WHERE tenant_id = $1 AND scope_id = $2";
            let Scope { id, keys, bytes, head, exempt, .. } = *scope;
            self.run(sql, &params![tenant, id, keys, bytes, head, exempt]).await?;
            // After the bound is lowered, the backlog goes a piece at a time.
            if let Some(through) = scope.due_trim(ledger.journal.len() as i64 + 4 * PIECE) {
                self.trim_store_journal(scope, through).await?;
            }
        }
        Ok(())
    }

    async fn save_slots(&mut self, ledger: &Ledger) -> Result<()> {
        let tenant = self.tenant;
        let (mut records, mut tombstones) = (Vec::new(), Vec::new());
        let mut stale = BTreeMap::<(&str, ScopeId), Vec<&str>>::new();
        for ((scope, key), slot) in ledger.slots.iter().filter(|(_, slot)| slot.changed) {
            match slot.record.as_ref().and_then(|it| Some((it.receipt, it.content.as_ref()?))) {
                Some((receipt, content)) => records.push(params![
                    tenant,
                    *scope,
                    key,
                    receipt.revision,
                    receipt.expires_at,
                    receipt.created_at,
                    receipt.updated_at,
                    !slot.holds.is_empty(),
                    &content.value,
                    &content.metadata.text,
                    &content.metadata.tags,
                ]),
                None if slot.had_record => stale.entry(("records", *scope)).or_default().push(key),
                None => {}
            }
            match &slot.tombstone {
                Some(gone) => {
                    let (value, metadata) = gone.held.as_ref().map(|(a, b)| (&**a, &**b)).unzip();
                    tombstones.push(params![
                        tenant,
                        *scope,
                        key,
                        gone.revision,
                        gone.removed_at,
                        value,
                        metadata
                    ]);
                }
                None if slot.had_tombstone => {
                    stale.entry(("tombstones", *scope)).or_default().push(key)
                }
                None => {}
            }
        }
        for ((table, scope), keys) in stale {
            let sql = format!(
                "DELETE FROM alga.{table} WHERE tenant_id = $1 AND scope_id = $2 AND key = ANY($3)"
            );
            self.run(&sql, &params![tenant, scope, &keys[..]]).await?;
        }
        self.insert(
            "INSERT INTO alga.records (tenant_id, scope_id, key, revision, expires_at, created_at, \
             updated_at, masked, value, metadata, tags)",
            &records,
            "ON CONFLICT (tenant_id, scope_id, key) DO UPDATE SET revision = excluded.revision, \
             expires_at = excluded.expires_at, created_at = excluded.created_at, \
             updated_at = excluded.updated_at, masked = excluded.masked, value = excluded.value, \
             metadata = excluded.metadata, tags = excluded.tags",
        )
        .await?;
        self.insert(
            "INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at, \
             masked_value, masked_metadata)",
            &tombstones,
            "ON CONFLICT (tenant_id, scope_id, key) DO UPDATE SET revision = excluded.revision, \
             removed_at = excluded.removed_at, masked_value = excluded.masked_value, \
             masked_metadata = excluded.masked_metadata",
        )
        .await
    }

    async fn save_journal(&mut self, ledger: &Ledger) -> Result<()> {
        let stamp = random_id();
        let rows = ledger.journal.iter().map(|row| {
            let (kind, actor) = (row.actor.kind, &*row.actor.id);
            params![
                self.tenant,
                row.scope,
                row.position,
                row.exempt,
                stamp,
                ledger.now,
                row.revision,
                row.install,
                kind.is_operator(),
                row.action,
                &row.key,
                kind.as_str(),
                actor,
            ]
        });
        let rows: Vec<_> = rows.collect();
        let head = "INSERT INTO alga.journal (tenant_id, scope_id, position, exempt, stamp, at, revision, install_id, \
                    by_operator, action, key, actor_kind, actor_id)";
        self.insert(head, &rows, "").await
    }
}
