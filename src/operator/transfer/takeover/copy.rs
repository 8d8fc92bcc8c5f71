//! Copies one install's rows in, as an import does, except that each row is judged by itself.

use super::{
    Outcome, Takeover,
    history::{ACTION, History},
    report::Reporter,
};
use crate::{
    backend::{PlatformRow, PlatformRows},
    model::{
        Actor, ActorKind, Content, Document, Error, ErrorCode, Grants, Guard, Key, Receipt, Result,
        Writable,
        json::Raw,
        ledger::Ledger,
        limits::{METADATA_BYTES, VALUE_BYTES},
        numbers::with_exponents,
        plan::plan,
        transaction::{Action, Mode, Mutation, Transaction},
    },
    operator::{
        Operator,
        transfer::{
            format::RecordLine,
            import::{Importer, writable},
        },
    },
};
use std::time::Instant;
use uuid::Uuid;

/// The takeover of one install, within one transaction that holds the tenant's lock.
struct Copier {
    importer: Importer,
    everything: Grants,
    history: History,
    actor: Actor,
}

impl Operator {
    pub(super) async fn copy_install(
        &self,
        id: Uuid,
        rows: &mut PlatformRows,
        takeover: &Takeover<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (mut locked, install, _) = self.lock_install(id).await?;
        let store = install.row.store;
        let mut copier = Copier {
            history: History::read(&mut locked, store).await?,
            importer: Importer::new(locked, &self.actor, false).await?,
            everything: install.grants.unrestricted(),
            actor: Actor::new(ActorKind::Takeover, &self.actor.id),
        };
        // This comes first, since it makes room for the rest.
        if copier.history.is_repeat {
            for (space, _) in install.grants.iter() {
                copier.find_gone(&space.name, rows, takeover.prune, reporter).await?;
            }
        }
        loop {
            let page = rows.next_page().await?;
            if page.is_empty() {
                break;
            }
            copier.copy_page(page, reporter).await?;
        }
        copier.importer.finish().await?;
        let (locked, detail) = (copier.importer.locked, copier.history.detail(reporter.counts()));
        if takeover.dry_run {
            return locked.roll_back().await;
        }
        self.journal_and_commit(locked, store, ACTION, Some(detail)).await
    }
}

impl Copier {
    async fn copy_page(
        &mut self,
        page: Vec<PlatformRow>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let mut group = Vec::new();
        for row in page {
            let (namespace, key) = (row.namespace.clone(), row.key.clone());
            if row.expires_at.is_some_and(|at| at <= self.importer.now) {
                reporter.row(&namespace, &key, Outcome::Expired);
                continue;
            }
            match self.prepare(row).await {
                Ok(transaction) => group.push(transaction),
                // The database has failed, and not the row.
                Err(error) if error.code() == ErrorCode::InternalError => return Err(error),
                Err(error) => reporter.row(&namespace, &key, Outcome::Refused(error)),
            }
        }
        if group.is_empty() {
            return Ok(());
        }
        let mut draft = self.importer.locked.load_with_rivals(&group).await?;
        for transaction in &group {
            let Mutation { space, key, .. } = &transaction.mutations[0];
            reporter.row(&space.name, key, self.apply(&mut draft.ledger, transaction).await);
        }
        self.importer.locked.save_rows(&mut draft).await
    }

    /// Checks a row as a line of an export, and opens its namespace.
    async fn prepare(&mut self, row: PlatformRow) -> Result<Transaction> {
        let space = writable(&self.everything, &row.namespace)?;
        // A wider key could be stored, but the install could not name it.
        let key = space.keys.key(row.key.clone())?;
        let action = self.importer.restore(&space, &as_line(row)?).await?;
        self.importer.open(&self.everything, &space).await?;
        Ok(self.transaction(space, key, action))
    }

    /// A transaction of one row. Unlike an import's, it meets quotas and unique indexes at once, so
    /// that a refusal is of this row alone.
    fn transaction(&self, space: Writable, key: Key, action: Action) -> Transaction {
        let (store, actor) = (space.store, self.actor.clone());
        let mutations = vec![Mutation { index: 0, space, key, guard: Guard::from(None), action }];
        Transaction { store, actor, checks: Vec::new(), mutations, mode: Mode::Commit }
    }

    async fn apply(&mut self, ledger: &mut Ledger, transaction: &Transaction) -> Outcome {
        let mutation @ Mutation { space, key, action, .. } = &transaction.mutations[0];
        let Action::Restore { content, receipt } = action else { return Outcome::Expired };
        self.history.note_read(receipt);
        if is_stored(ledger, mutation, content, receipt) {
            return Outcome::Unchanged;
        }
        let slot = ledger.slot(space.scope, key);
        if let Some(outcome) = self.history.objection((space.scope, key), slot, receipt) {
            return outcome;
        }
        // Only patches heed the deadline.
        if let Err(refusal) = plan(ledger, transaction, Instant::now()).await {
            return Outcome::Refused(refusal.into_first());
        }
        let revision = ledger.slot(space.scope, key).revision();
        Outcome::Taken { renumbered: revision != Some(receipt.revision) }
    }

    /// Finds a namespace's records that a takeover brought and that the source no longer has.
    async fn find_gone(
        &mut self,
        namespace: &str,
        rows: &mut PlatformRows,
        prune: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (space, mut after) = (self.everything.read(namespace)?, String::new());
        while let records @ [.., last] = &self.importer.locked.scan(&space, &after).await?[..] {
            let brought = records.iter().filter(|record| {
                self.history.written_at(space.scope, &record.key, Some(record.receipt)).is_none()
            });
            let mut gone: Vec<&str> = brought.map(|record| record.key.as_str()).collect();
            let live = rows.live_among(namespace, &gone).await?;
            gone.retain(|key| live.iter().all(|it| it != key));
            if !prune {
                gone.iter().for_each(|key| reporter.record(namespace, key, Outcome::Gone));
            } else if !gone.is_empty() {
                self.prune(namespace, &gone, reporter).await?;
            }
            after.clone_from(&last.key);
        }
        Ok(())
    }

    async fn prune(
        &mut self,
        namespace: &str,
        keys: &[&str],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let space = self.everything.write(namespace)?;
        let delete = |key: &&str| {
            Ok(self.transaction(space.clone(), Key::new((*key).to_owned())?, Action::Delete))
        };
        let group = keys.iter().map(delete).collect::<Result<Vec<_>>>()?;
        let mut draft = self.importer.locked.load_with_rivals(&group).await?;
        for (transaction, key) in group.iter().zip(keys) {
            let outcome = match plan(&mut draft.ledger, transaction, Instant::now()).await {
                Ok(_) => Outcome::Pruned,
                Err(refusal) => Outcome::Refused(refusal.into_first().at("it cannot be pruned")),
            };
            reporter.record(namespace, key, outcome);
        }
        self.importer.locked.save_rows(&mut draft).await
    }
}

/// Whether the key has this very record, be it under a later revision that it was given.
fn is_stored(ledger: &Ledger, mutation: &Mutation, content: &Content, receipt: &Receipt) -> bool {
    let Mutation { space, key, .. } = mutation;
    let Some(stored) = &ledger.slot(space.scope, key).record else { return false };
    let revision = receipt.revision.max(stored.receipt.revision);
    stored.receipt == Receipt { revision, ..*receipt }
        && stored.content.as_ref().is_some_and(|it| {
            it.metadata == content.metadata
                && space.reveal(key, &it.value).is_ok_and(|value| value == content.value)
        })
}

fn as_line(row: PlatformRow) -> Result<RecordLine> {
    let (value, metadata) = row.texts.ok_or_else(|| {
        let why =
            format!("value is larger than {VALUE_BYTES} bytes, or metadata than {METADATA_BYTES}");
        Error::invalid("value", why)
    })?;
    let no_time = |field| Error::invalid(field, format!("{field} is not in the years 1 to 9998"));
    Ok(RecordLine {
        namespace: row.namespace,
        key: row.key,
        revision: row.revision.try_into().unwrap_or(0),
        value: Some(fitted(value, VALUE_BYTES)),
        encrypted: None,
        metadata: fitted(metadata, METADATA_BYTES),
        ttl_expires_at: row.expires_at,
        created_at: row.created_at.ok_or_else(|| no_time("created_at"))?,
        updated_at: row.updated_at.ok_or_else(|| no_time("updated_at"))?,
    })
}

/// The platform measured a value as JavaScript spells it. jsonb adds spaces, which are dropped
/// anyway, and writes numbers out, which is undone here if the value would not fit otherwise.
fn fitted(json: String, limit: usize) -> Raw {
    let fits = json.len() <= limit || Document::parse("value", &json, limit).is_ok();
    Raw(if fits { json } else { with_exponents(&json) })
}
