//! Recounts usage and tests the invariants that the hot tables leave without constraints.

use crate::backend::Wanted;
use crate::backend::driver::{Connection, Pools, Row, from_row, params};
use crate::backend::journal::OperatorAction;
use crate::backend::read::{entries::ENTRY_SIZE, records::SIZE};
use crate::backend::scopes::{Counts, SCOPE_COLUMNS, read_scope};
use crate::model::file::{self, FileRef};
use crate::model::index::total::Tally;
use crate::model::secret::{Vault, is_ciphertext};
use crate::model::{Actor, Document, Key, Metadata, Result, Scope, ScopeId};
use crate::model::{access::TENANT_SCOPE, index::IndexState, text::quoted};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use uuid::Uuid;

/// One thing that is wrong in a tenant's stored data.
pub struct Finding {
    pub install_id: Option<Uuid>,
    pub namespace: Option<String>,
    pub problem: String,
    pub repaired: bool,
    scope: ScopeId,
    remedy: Option<Remedy>,
}

/// How a finding can be repaired without anybody's decision.
enum Remedy {
    /// What the scope's counters lack.
    Add(Counts),
    /// What its count of history's bytes lacks.
    AddHistory(i64),
    RebuildEntries,
    /// What some groups of a total lack.
    Tally(BTreeMap<String, Tally>),
}

/// A tenant's scopes at one instant.
struct Tree {
    tenant: Uuid,
    scopes: BTreeMap<ScopeId, Scope>,
}

impl Tree {
    /// The store that a scope is, or belongs to.
    fn store(&self, scope: ScopeId) -> Option<&Scope> {
        let lineage =
            std::iter::successors(self.scopes.get(&scope), |it| self.scopes.get(&it.parent?));
        lineage.take(2).find(|it| it.parent == Some(TENANT_SCOPE))
    }

    fn is_being_purged(&self, scope: ScopeId) -> bool {
        self.store(scope).is_some_and(|store| store.install.is_none())
    }

    fn finding(&self, scope: ScopeId, problem: String) -> Finding {
        Finding {
            install_id: self.store(scope).and_then(|store| store.install),
            namespace: self.scopes.get(&scope).and_then(|it| it.name.clone()),
            problem,
            repaired: false,
            scope,
            remedy: None,
        }
    }
}

const REPAIR: &str = "verify.repair";
const SAME_KEY: &str = "o.tenant_id = $1 AND o.scope_id = it.scope_id AND o.key = it.key";
const HOLD: &str = "SELECT 1 FROM alga.masks o WHERE o.state <> 'visible'";
const OWNER: &str =
    "SELECT 1 FROM alga.scopes o WHERE o.tenant_id = $1 AND o.scope_id = it.scope_id";

/// A table, a condition that no row of it may meet, and what it means if one does.
fn invariants() -> Vec<(&'static str, String, &'static str)> {
    // Postgres may turn `EXISTS` into a join that reads one table anew for each row of the other.
    let exists = |query: &str| format!("(({query} LIMIT 1) IS NOT NULL)");
    let orphan = || format!("NOT {}", exists(OWNER));
    let past_head = "it.position > (SELECT max(o.head) FROM alga.scopes o, alga.scopes own \
                     WHERE o.tenant_id = $1 AND own.tenant_id = $1 AND own.scope_id = it.scope_id \
                     AND o.scope_id = CASE WHEN own.name IS NULL THEN own.scope_id ELSE own.parent_id END)";
    vec![
        ("records", orphan(), "belong to no namespace"),
        ("entries", format!("it.entry IS NOT NULL AND {}", orphan()), "belong to no namespace"),
        ("tombstones", orphan(), "belong to no namespace"),
        ("masks", orphan(), "belong to no namespace"),
        ("journal", orphan(), "belong to no namespace"),
        ("chunks", orphan(), "belong to no install"),
        ("history", orphan(), "belong to no namespace"),
        ("history", "(it.revision = 0) <> (it.value IS NULL)".into(), "lack their value"),
        ("records", "it.revision < 1".into(), "have a revision below 1"),
        (
            "records",
            format!("it.masked <> {}", exists(&format!("{HOLD} AND {SAME_KEY}"))),
            "disagree with the masks",
        ),
        (
            "tombstones",
            exists(&format!("SELECT 1 FROM alga.records o WHERE {SAME_KEY}")),
            "stand beside a record",
        ),
        (
            "scopes",
            format!(
                "it.has_masks <> {}",
                exists(&format!("{HOLD} AND o.tenant_id = $1 AND o.scope_id = it.scope_id"))
            ),
            "disagree with the masks",
        ),
        ("journal", past_head.into(), "are numbered past the journal's head"),
    ]
}

/// A namespace that holds encrypted values.
pub struct Secrecy {
    pub store: ScopeId,
    pub vault: Vault,
    /// Whether it may hold plain ones too.
    pub is_converting: bool,
}

impl Pools {
    /// Examines a snapshot. The tenant's lock is taken only for a moment, and never to read records.
    pub async fn verify(
        &self,
        tenant: Uuid,
        vaults: &[Secrecy],
        repairer: Option<&Actor>,
    ) -> Result<Vec<Finding>> {
        loop {
            let mut snapshot = self.snapshot().await?;
            let tree = snapshot.tree(tenant).await?;
            let mut findings = snapshot.examine(&tree, vaults).await?;
            let has_owner_faults = !snapshot.check_owners(&tree).await?.is_empty();
            snapshot.commit().await?;
            if has_owner_faults {
                // On Citus the catalog and the shards are not read at the same instant.
                let mut locked = self.lock(tenant).await?;
                let tree = locked.tree(tenant).await?;
                findings.extend(locked.check_owners(&tree).await?);
                locked.commit().await?;
            }
            let repairer = repairer.filter(|_| findings.iter().any(|it| it.remedy.is_some()));
            let Some(actor) = repairer else { return Ok(findings) };
            if self.repair(&tree, &mut findings, actor).await? {
                return Ok(findings);
            }
        }
    }

    /// Writes keep a counter wrong by the same amount, so what a snapshot showed can be added later.
    /// Only another repair changes that amount; after one, this leaves the counters and says so.
    async fn repair(&self, tree: &Tree, findings: &mut [Finding], actor: &Actor) -> Result<bool> {
        for finding in
            findings.iter().filter(|it| matches!(it.remedy, Some(Remedy::RebuildEntries)))
        {
            self.rebuild_entries(tree.tenant, &tree.scopes[&finding.scope]).await?;
        }
        let mut locked = self.lock(tree.tenant).await?;
        let seen = tree.scopes.get(&TENANT_SCOPE).map_or(0, |it| it.head);
        let sql = "SELECT 1 FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0 AND position > $2 AND action = $3";
        if locked.exists(sql, &params![tree.tenant, seen, REPAIR]).await? {
            return locked.commit().await.map(|()| false);
        }
        for finding in findings {
            if let Some(Remedy::Add(shortfall)) = finding.remedy {
                locked.add_to_counters(finding.scope, shortfall).await?;
            }
            if let Some(Remedy::AddHistory(bytes)) = finding.remedy {
                let sql = "UPDATE alga.scopes SET history_bytes = history_bytes + $3 WHERE tenant_id = $1 AND scope_id = $2";
                locked.run(sql, &params![tree.tenant, finding.scope, bytes]).await?;
            }
            if let Some(Remedy::Tally(lacking)) = &finding.remedy {
                let store = tree.store(finding.scope).map_or(TENANT_SCOPE, |it| it.id);
                let mut draft = locked.load(Wanted::for_store(store)).await?;
                draft
                    .ledger
                    .tallies
                    .extend(lacking.iter().map(|(key, it)| ((store, key.clone()), it.clone())));
                locked.save_rows(&mut draft).await?;
            }
            finding.repaired = finding.remedy.is_some();
        }
        locked.journal(actor, OperatorAction::new(REPAIR, serde_json::Value::Null)).await?;
        locked.commit().await.map(|()| true)
    }
}

impl Connection {
    async fn tree(&mut self, tenant: Uuid) -> Result<Tree> {
        let sql = format!("SELECT {SCOPE_COLUMNS} FROM alga.scopes WHERE tenant_id = $1");
        let scopes = self.all(&sql, &params![tenant], read_scope).await?;
        Ok(Tree { tenant, scopes: scopes.into_iter().map(|scope| (scope.id, scope)).collect() })
    }

    async fn recount_history(&mut self, tree: &Tree) -> Result<Vec<Finding>> {
        let sql = "SELECT scope_id, CAST(sum(size) AS bigint) AS size FROM alga.history WHERE tenant_id = $1 GROUP BY scope_id";
        let read = |row: &mut Row| Ok((row.get::<ScopeId>("scope_id")?, row.get::<i64>("size")?));
        let mut sizes = BTreeMap::<ScopeId, i64>::new();
        for (namespace, size) in self.all(sql, &params![tree.tenant], read).await? {
            for scope in tree.store(namespace).map(|it| it.id).into_iter().chain([namespace]) {
                *sizes.entry(scope).or_default() += size;
            }
        }
        let check = |scope: &Scope| {
            let (said, found) = (scope.history.bytes, sizes.get(&scope.id).copied().unwrap_or(0));
            let problem = format!("the counter says {said} bytes of history; there are {found}");
            let remedy = Some(Remedy::AddHistory(found.saturating_sub(said)));
            (said != found).then(|| Finding { remedy, ..tree.finding(scope.id, problem) })
        };
        Ok(tree.scopes.values().filter_map(check).collect())
    }

    async fn examine(&mut self, tree: &Tree, vaults: &[Secrecy]) -> Result<Vec<Finding>> {
        let (Tree { tenant, scopes }, mut findings) = (tree, Vec::new());
        let counted = self.recount(*tenant, scopes).await?;
        for &Scope { id, keys, bytes, tombstones, .. } in scopes.values() {
            let found = counted.get(&id).copied().unwrap_or_default();
            if found != (Counts { keys, bytes, tombstones }) {
                let problem = format!(
                    "the counters say {keys} keys, {bytes} bytes and {tombstones} removed keys; there are {}, {} and {}",
                    found.keys, found.bytes, found.tombstones
                );
                let remedy = Some(Remedy::Add(Counts {
                    keys: found.keys.saturating_sub(keys),
                    bytes: found.bytes.saturating_sub(bytes),
                    tombstones: found.tombstones.saturating_sub(tombstones),
                }));
                findings.push(Finding { remedy, ..tree.finding(id, problem) });
            }
        }
        findings.extend(self.recount_history(tree).await?);
        for (table, condition, meaning) in invariants() {
            let sql = format!(
                "SELECT it.scope_id, count(*) AS found FROM alga.{table} it WHERE it.tenant_id = $1 AND {condition} GROUP BY it.scope_id"
            );
            for row in &mut self.rows(&sql, &params![*tenant]).await? {
                let (scope, count): (ScopeId, i64) = (row.get("scope_id")?, row.get("found")?);
                findings.push(tree.finding(scope, format!("{count} rows of {table} {meaning}")));
            }
        }
        for &scope in counted.keys().filter(|id| scopes.get(id).is_some_and(|it| it.name.is_some()))
        {
            let Scope { parent, name, .. } = &scopes[&scope];
            let secrecy = vaults.iter().find(|Secrecy { store, vault, .. }| {
                *parent == Some(*store) && name.as_ref() == Some(&vault.namespace)
            });
            let damage = self.first_damaged(*tenant, &scopes[&scope], secrecy).await?;
            findings.extend(damage.map(|problem| tree.finding(scope, problem)));
        }
        for namespace in scopes.values().filter(|it| it.name.is_some()) {
            findings.extend(self.examine_entries(tree, namespace).await?);
            for total in namespace.ready_indexes().filter(|it| it.declared.is_total()) {
                let lacking = self.check_total(*tenant, namespace, total).await?;
                if !lacking.is_empty() {
                    let problem = format!(
                        "{} groups of the total {:?} are wrong",
                        lacking.len(),
                        total.declared.name
                    );
                    findings.push(Finding {
                        remedy: Some(Remedy::Tally(lacking)),
                        ..tree.finding(namespace.id, problem)
                    });
                }
            }
        }
        findings.retain(|finding| !tree.is_being_purged(finding.scope));
        Ok(findings)
    }

    async fn examine_entries(&mut self, tree: &Tree, namespace: &Scope) -> Result<Vec<Finding>> {
        let sql = "SELECT 1 FROM alga.entries WHERE tenant_id = $1 AND scope_id = $2 LIMIT 1";
        if !namespace.has_ready_indexes()
            && !self.exists(sql, &params![tree.tenant, namespace.id]).await?
        {
            return Ok(Vec::new());
        }
        let faults = self.check_entries(tree.tenant, namespace).await?;
        let wrong = faults.wrong.map(|(count, first)| {
            let problem = format!(
                "{count} keys have index entries that disagree with their records; the first is {}",
                quoted(&first)
            );
            Finding { remedy: Some(Remedy::RebuildEntries), ..tree.finding(namespace.id, problem) }
        });
        let duplicate = faults.duplicate.map(|problem| tree.finding(namespace.id, problem));
        Ok(wrong.into_iter().chain(duplicate).collect())
    }

    /// Compares the stores' owners with the catalog's installs.
    async fn check_owners(&mut self, tree: &Tree) -> Result<Vec<Finding>> {
        let owned = tree.scopes.values().filter_map(|it| Some((it.id, it.install?)));
        let (mut owners, mut findings) = (owned.collect::<BTreeMap<_, _>>(), Vec::new());
        let installs = self.installs(Some(tree.tenant)).await?;
        for store in installs.iter().filter(|it| it.successor.is_none()).map(|it| it.store) {
            if owners.remove(&store.scope) != Some(store.install) {
                let problem = format!("install {} does not own its store", store.install);
                findings.push(tree.finding(store.scope, problem));
            }
        }
        let unclaimed = owners.into_keys();
        findings
            .extend(unclaimed.map(|store| tree.finding(store, "the store has no install".into())));
        Ok(findings)
    }

    /// Each scope's counters as its rows say that they should be.
    async fn recount(
        &mut self,
        tenant: Uuid,
        scopes: &BTreeMap<ScopeId, Scope>,
    ) -> Result<BTreeMap<ScopeId, Counts>> {
        let sql = format!(
            "SELECT scope_id, count(*) AS keys, CAST(sum({SIZE}) AS bigint) AS bytes, 0 AS tombstones, \
             CAST(NULL AS bigint) AS index_id FROM alga.records WHERE tenant_id = $1 GROUP BY scope_id \
             UNION ALL SELECT scope_id, 0, 0, count(*), NULL FROM alga.tombstones WHERE tenant_id = $1 GROUP BY scope_id \
             UNION ALL SELECT scope_id, 0, CAST(sum({ENTRY_SIZE}) AS bigint), 0, index_id FROM alga.entries \
             WHERE tenant_id = $1 AND entry IS NOT NULL GROUP BY scope_id, index_id"
        );
        let mut counted = BTreeMap::<ScopeId, Counts>::new();
        for row in &mut self.rows(&sql, &params![tenant]).await? {
            let namespace: ScopeId = row.get("scope_id")?;
            let state = |index| Some(scopes.get(&namespace)?.index(index)?.state);
            if row
                .get::<Option<i64>>("index_id")?
                .is_some_and(|it| !state(it).is_some_and(IndexState::is_counted))
            {
                continue;
            }
            // The records of a store itself are notes, which count for nothing.
            if scopes.get(&namespace).is_some_and(|it| it.name.is_none()) {
                continue;
            }
            let found = from_row! { row => Counts { keys, bytes, tombstones } };
            for id in std::iter::successors(Some(namespace), |id| scopes.get(id)?.parent).take(3) {
                let sum = counted.entry(id).or_default();
                sum.keys += found.keys;
                sum.bytes += found.bytes;
                sum.tombstones += found.tombstones;
            }
        }
        Ok(counted)
    }

    /// Finds a record that no write of ours could have stored.
    async fn first_damaged(
        &mut self,
        tenant: Uuid,
        namespace: &Scope,
        secrecy: Option<&Secrecy>,
    ) -> Result<Option<String>> {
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
            let page = self.all(sql, &params![tenant, namespace.id, &after], read).await?;
            if page.is_empty() {
                return Ok(None);
            }
            for [key, stored, text, tags] in page {
                let secrecy = secrecy.filter(|it| !it.is_converting || is_ciphertext(&stored));
                if let Some(file) = FileRef::of(&stored)
                    && !self
                        .is_intact(
                            (tenant, namespace.parent.unwrap_or_default()),
                            file,
                            file::json_of(&stored),
                        )
                        .await?
                {
                    return Ok(Some(format!(
                        "the file under key {} has lost or changed bytes",
                        quoted(&key)
                    )));
                }
                let value = match secrecy.map(|it| &it.vault) {
                    None => Some(file::json_of(&stored).to_owned()),
                    Some(vault) if vault.check_has_key(&key, &stored).is_err() => None,
                    Some(vault) => match vault.decrypt(&key, &stored) {
                        Ok(plain) => Some(plain),
                        Err(error) => return Ok(Some(error.to_string())),
                    },
                };
                let is_value = |text: String| match namespace.is_own() {
                    // A job's record is larger and deeper than the payload that met the limits.
                    true => serde_json::from_str::<&RawValue>(&text).is_ok(),
                    false => Document::value(&text).is_ok_and(|compact| *compact == text),
                };
                let sound = Key::new(key.clone()).is_ok()
                    && value.is_none_or(is_value)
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
