//! Recounts usage and tests the invariants that the hot tables leave without constraints.

use super::{
    driver::{Connection, Pools, Row, params},
    journal::OperatorAction,
    records::SIZE,
    scopes::{SCOPE_COLUMNS, read_scope},
};
use crate::model::{Actor, Document, Key, Metadata, Result, ScopeId, ledger::Scope, text::quoted};
use serde::Serialize;
use std::collections::BTreeMap;
use uuid::Uuid;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Finding {
    pub tenant_id: Uuid,
    pub install_id: Option<Uuid>,
    pub namespace: Option<String>,
    pub problem: String,
    pub repaired: bool,
    /// The scope with its true keys and bytes, when the problem is a counter.
    #[serde(skip)]
    recount: Option<(ScopeId, i64, i64)>,
}

const SAME_KEY: &str = "o.tenant_id = $1 AND o.scope_id = it.scope_id AND o.key = it.key";
const HOLD: &str = "SELECT 1 FROM alga.masks o WHERE o.state <> 'visible'";
const OWNER: &str =
    "SELECT 1 FROM alga.scopes o WHERE o.tenant_id = $1 AND o.scope_id = it.scope_id";

/// A table, a condition that no row of it may meet, and what it means if one does.
fn invariants() -> Vec<(&'static str, String, &'static str)> {
    let orphan = || format!("NOT EXISTS ({OWNER})");
    let past_head = "it.position > (SELECT max(o.head) FROM alga.scopes o, alga.scopes own \
                     WHERE o.tenant_id = $1 AND own.tenant_id = $1 AND own.scope_id = it.scope_id \
                     AND o.scope_id = CASE WHEN own.name IS NULL THEN own.scope_id ELSE own.parent_id END)";
    vec![
        ("records", orphan(), "belong to no namespace"),
        ("tombstones", orphan(), "belong to no namespace"),
        ("masks", orphan(), "belong to no namespace"),
        ("journal", orphan(), "belong to no namespace"),
        ("records", "it.revision < 1".into(), "have a revision below 1"),
        (
            "records",
            format!("it.masked <> EXISTS ({HOLD} AND {SAME_KEY})"),
            "disagree with the masks",
        ),
        (
            "tombstones",
            format!("EXISTS (SELECT 1 FROM alga.records o WHERE {SAME_KEY})"),
            "stand beside a record",
        ),
        (
            "scopes",
            format!(
                "it.has_masks <> EXISTS ({HOLD} AND o.tenant_id = $1 AND o.scope_id = it.scope_id)"
            ),
            "disagree with the masks",
        ),
        ("journal", past_head.into(), "are numbered past the journal's head"),
    ]
}

impl Pools {
    /// Examines a snapshot, and takes the tenant's lock only to confirm or repair a finding.
    pub async fn verify(&self, tenant: Uuid, repairer: Option<&Actor>) -> Result<Vec<Finding>> {
        let mut snapshot = self.snapshot().await?;
        let findings = snapshot.examine(tenant).await?;
        snapshot.commit().await?;
        if findings.is_empty() {
            return Ok(findings);
        }
        // On Citus the catalog and the shards are not read at the same instant.
        let mut locked = self.lock(tenant).await?;
        let mut findings = locked.examine(tenant).await?;
        for finding in findings.iter_mut().filter(|_| repairer.is_some()) {
            if let Some((scope, keys, bytes)) = finding.recount {
                let sql = "UPDATE alga.scopes SET keys = $3, bytes = $4 WHERE tenant_id = $1 AND scope_id = $2";
                locked.run(sql, &params![tenant, scope, keys, bytes]).await?;
                finding.repaired = true;
            }
        }
        if let Some(actor) = repairer.filter(|_| findings.iter().any(|finding| finding.repaired)) {
            locked
                .record(actor, OperatorAction { action: "verify.repair", ..Default::default() })
                .await?;
        }
        locked.commit().await?;
        Ok(findings)
    }
}

impl Connection {
    async fn examine(&mut self, tenant: Uuid) -> Result<Vec<Finding>> {
        let sql = format!("SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1");
        let scopes = self.all(&sql, &params![tenant], read_scope).await?;
        let scopes: BTreeMap<_, _> = scopes.into_iter().map(|scope| (scope.id, scope)).collect();
        let finding = |scope: ScopeId, problem: String| {
            let scope = scopes.get(&scope);
            let store = scope.and_then(|it| scopes.get(&it.parent?));
            let install_id = [scope, store].into_iter().find_map(|it| it?.install);
            let namespace = scope.and_then(|it| it.name.clone());
            Finding {
                tenant_id: tenant,
                install_id,
                namespace,
                problem,
                repaired: false,
                recount: None,
            }
        };
        let mut findings = Vec::new();
        let counted = self.recount(tenant, &scopes).await?;
        for Scope { id, keys, bytes, .. } in scopes.values() {
            let (true_keys, true_bytes) = counted.get(id).copied().unwrap_or_default();
            if (*keys, *bytes) != (true_keys, true_bytes) {
                let problem = format!(
                    "the counters say {keys} keys and {bytes} bytes; the records are {true_keys} and {true_bytes}"
                );
                findings.push(Finding {
                    recount: Some((*id, true_keys, true_bytes)),
                    ..finding(*id, problem)
                });
            }
        }
        for (table, condition, meaning) in invariants() {
            let sql = format!(
                "SELECT it.scope_id, count(*) AS found FROM alga.{table} it WHERE it.tenant_id = $1 AND {condition} GROUP BY it.scope_id"
            );
            for row in &mut self.rows(&sql, &params![tenant]).await? {
                let (scope, count): (ScopeId, i64) = (row.get("scope_id")?, row.get("found")?);
                findings.push(finding(scope, format!("{count} rows of {table} {meaning}")));
            }
        }
        let mut owners: BTreeMap<_, _> =
            scopes.values().filter_map(|it| Some((it.id, it.install?))).collect();
        for install in self.installs(Some(tenant)).await?.iter().filter(|it| it.successor.is_none())
        {
            if owners.remove(&install.store.scope) != Some(install.store.install) {
                let problem = format!("install {} does not own its store", install.store.install);
                findings.push(finding(install.store.scope, problem));
            }
        }
        findings.extend(
            owners.into_keys().map(|store| finding(store, "the store has no install".into())),
        );
        for &scope in counted.keys().filter(|id| scopes.get(id).is_some_and(|it| it.name.is_some()))
        {
            findings.extend(
                self.first_damaged(tenant, scope).await?.map(|problem| finding(scope, problem)),
            );
        }
        Ok(findings)
    }

    async fn recount(
        &mut self,
        tenant: Uuid,
        scopes: &BTreeMap<ScopeId, Scope>,
    ) -> Result<BTreeMap<ScopeId, (i64, i64)>> {
        let sql = format!(
            "SELECT scope_id, count(*) AS keys, CAST(sum({SIZE}) AS bigint) AS bytes FROM alga.records WHERE tenant_id = $1 GROUP BY scope_id"
        );
        let mut counted = BTreeMap::<ScopeId, (i64, i64)>::new();
        for row in &mut self.rows(&sql, &params![tenant]).await? {
            let (namespace, keys, bytes): (ScopeId, i64, i64) =
                (row.get("scope_id")?, row.get("keys")?, row.get("bytes")?);
            for id in std::iter::successors(Some(namespace), |id| scopes.get(id)?.parent).take(3) {
                let sum = counted.entry(id).or_default();
                *sum = (sum.0 + keys, sum.1 + bytes);
            }
        }
        Ok(counted)
    }

    /// Finds a record that no write of ours could have stored.
    async fn first_damaged(&mut self, tenant: Uuid, namespace: ScopeId) -> Result<Option<String>> {
        let sql = "SELECT key, value, metadata, tags FROM alga.records \
                   WHERE tenant_id = $1 AND scope_id = $2 AND key > $3 ORDER BY key LIMIT 200";
        let read = |row: &mut Row| {
            Ok([
                row.get::<String>("key")?,
                row.get("value")?,
                row.get("metadata")?,
                row.get("tags")?,
            ])
        };
        let mut after = String::new();
        loop {
            let page = self.all(sql, &params![tenant, namespace, &after], read).await?;
            if page.is_empty() {
                return Ok(None);
            }
            for [key, value, text, tags] in page {
                let sound = Key::new(key.clone()).is_ok()
                    && Document::value(&value).is_ok_and(|compact| *compact == value)
                    && Metadata::parse("metadata", Some(&text))
                        .is_ok_and(|it| it == Metadata { text, tags });
                if !sound {
                    return Ok(Some(format!("the record under key {} is malformed", quoted(&key))));
                }
                after = key;
            }
        }
    }
}
