//! Copies one install's rows in, as an import does, except that each row is judged by itself.

use super::{Outcome, Takeover, history::History, report::Reporter};
use crate::admin::Admin;
use crate::admin::transfer::lines::{LineReader, transaction, writable};
use crate::admin::transfer::{format::RecordLine, job::PIECE_BYTES, stage::Stage};
use crate::backend::{Locked, PlatformRow, PlatformRows};
use crate::model::limits::{METADATA_BYTES, VALUE_BYTES};
use crate::model::values::{json::Raw, numbers::with_exponents};
use crate::model::write::transaction::{Action, Mode, Mutation, Transaction};
use crate::model::write::{ledger::Ledger, plan::plan};
use crate::model::{Actor, ActorKind, Content, Document, Error, ErrorCode, Key, Receipt, Result};
use std::time::Instant;
use uuid::Uuid;

/// The takeover of one install. The source is never read under the tenant's lock.
struct Copier<'a, 'b> {
    stage: &'b mut Stage<'a>,
    lines: LineReader,
    history: History,
}

impl Admin {
    pub(super) async fn copy_install(
        &self,
        id: Uuid,
        rows: &mut PlatformRows,
        takeover: &Takeover<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let writer = Actor::new(ActorKind::Takeover, &self.actor.id);
        let (mut stage, now) = self.begin_stage(id, writer.clone()).await?;
        let copied = async {
            let history =
                History::read(&mut stage.job.database.reader().await?, stage.store).await?;
            let mut copier =
                Copier { stage: &mut stage, lines: LineReader::new(writer, now, false), history };
            copier.copy_all(rows, takeover.prune, reporter).await?;
            let (locked, _) = copier.load(&[]).await?;
            if takeover.dry_run {
                return locked.commit().await;
            }
            let audit = copier.history.audit(self.actor.clone(), reporter.counts());
            stage.commit(locked, audit).await
        };
        let copied = copied.await;
        stage.job.end().await;
        copied.map(|()| stage.superseded.iter().for_each(|change| reporter.supersede(change)))
    }
}

impl Copier<'_, '_> {
    async fn copy_all(
        &mut self,
        rows: &mut PlatformRows,
        prune: bool,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        // This comes first, since it makes room for the rest.
        if self.history.is_repeat {
            for (space, _) in self.stage.everything.clone().iter() {
                self.find_gone(&space.name, rows, prune, reporter).await?;
            }
        }
        loop {
            let page = rows.next_page().await?;
            if page.is_empty() {
                return Ok(());
            }
            self.copy_page(page, reporter).await?;
        }
    }

    /// As [`Stage::load`], with the history up to date.
    async fn load(&mut self, group: &[Transaction]) -> Result<(Locked, Ledger)> {
        let store = self.stage.store;
        // Much may have been written while the source paused, and most of it can be read unlocked.
        self.history.catch_up(&mut self.stage.job.database.reader().await?, store).await?;
        let (mut locked, ledger) = self.stage.load(group).await?;
        self.history.catch_up(&mut locked, store).await.map(|()| (locked, ledger))
    }

    async fn copy_page(
        &mut self,
        page: Vec<PlatformRow>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let (mut group, mut bytes) = (Vec::new(), 0);
        for row in page {
            let (namespace, key) = (row.namespace.clone(), row.key.clone());
            if row.expires_at.is_some_and(|at| at <= self.lines.now) {
                reporter.row(&namespace, &key, Outcome::Expired);
                continue;
            }
            match self.prepare(row).await {
                Ok(transaction) => {
                    bytes += transaction.mutations[0].size();
                    group.push(transaction);
                }
                // The host has failed, and not the row.
                Err(error) if error.code() == ErrorCode::InternalError => return Err(error),
                Err(error) => reporter.row(&namespace, &key, Outcome::Refused(error)),
            }
            if bytes >= PIECE_BYTES {
                self.copy_group(&std::mem::take(&mut group), reporter).await?;
                bytes = 0;
            }
        }
        self.copy_group(&group, reporter).await
    }

    async fn copy_group(
        &mut self,
        group: &[Transaction],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let ((mut locked, mut ledger), mut outcomes) = (self.load(group).await?, Vec::new());
        for transaction in group {
            outcomes.push(self.apply(&mut ledger, transaction).await);
        }
        self.stage.save(&mut locked, group, &ledger).await?;
        locked.commit_and_give_way().await?;
        // Only now, since whoever is told may be slow to listen.
        for (Mutation { space, key, .. }, outcome) in
            group.iter().flat_map(|it| &it.mutations).zip(outcomes)
        {
            reporter.row(&space.name, key, outcome);
        }
        Ok(())
    }

    /// Checks a row as a line of an export, and opens its namespace. Unlike an import's line, it will
    /// meet quotas and unique indexes at once, so that a refusal is of this row alone.
    async fn prepare(&mut self, row: PlatformRow) -> Result<Transaction> {
        let space = writable(&self.stage.everything, &row.namespace)?;
        // A wider key could be stored, but the install could not name it.
        let key = space.keys.key(row.key.clone())?;
        let action = self.lines.restore(&space, &as_line(row)?).await?;
        self.stage.open(&space)?;
        Ok(transaction(&self.lines.writer, space, key, action, Mode::Commit))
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
        let (space, mut after) = (self.stage.everything.read(namespace)?, String::new());
        loop {
            let records = self.stage.job.database.reader().await?.scan(&space, &after).await?;
            let Some(last) = records.last() else { return Ok(()) };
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
    }

    async fn prune(
        &mut self,
        namespace: &str,
        keys: &[&str],
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let space = self.stage.everything.write(namespace)?;
        let delete = |key: &&str| {
            let key = Key::new((*key).to_owned())?;
            Ok(transaction(&self.lines.writer, space.clone(), key, Action::Delete, Mode::Commit))
        };
        let group = keys.iter().map(delete).collect::<Result<Vec<_>>>()?;
        let ((mut locked, mut ledger), mut outcomes) = (self.load(&group).await?, Vec::new());
        for (transaction, key) in group.iter().zip(keys) {
            let here = ledger.slot(space.scope, key).record.as_ref().map(|it| it.receipt);
            if self.history.written_at(space.scope, key, here).is_none() {
                outcomes.push(match plan(&mut ledger, transaction, Instant::now()).await {
                    Ok(_) => (key, Outcome::Pruned),
                    Err(refusal) => {
                        (key, Outcome::Refused(refusal.into_first().at("it cannot be pruned")))
                    }
                });
            }
        }
        self.stage.save(&mut locked, &group, &ledger).await?;
        locked.commit_and_give_way().await?;
        outcomes.into_iter().for_each(|(key, outcome)| reporter.record(namespace, key, outcome));
        Ok(())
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
