//! Reads records in through the write path, a group at a time, and judges them as a whole.

use super::format::{Extent, FloorLine, Kind};
use super::import_files::Arriving;
use super::job::{PIECE_BYTES, PIECE_RECORDS};
use super::lines::{LineReader, checked_revision, writable};
use super::objects::{LineNumber, at_line};
use super::source::{Source, SourceLine, misplaced};
use super::{
    ImportOptions, apply::Audit, change::State, encrypted::Undecryptable, import_unique::Claims,
    target::Target,
};
use crate::admin::Admin;
use crate::backend::{Locked, Wanted};
use crate::model::values::names::is_own;
use crate::model::write::transaction::{Action, Mutation, Outcome, Transaction};
use crate::model::write::{ledger::Ledger, plan::plan, quota::NetEffect};
use crate::model::{Actor, ActorKind, Error, Grants, Result};
use serde::Serialize;
use serde_json::json;
use std::{fmt::Display, io::Read, time::Instant};
use utoipa::ToSchema;
use uuid::Uuid;

/// The report of `import`.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Imported {
    /// How many records were written.
    pub records: u64,
    /// Records whose key had already reached the exported revision, and which got the next one.
    pub renumbered: u64,
    /// Plain records that were left out, since their time had passed.
    #[serde(skip_serializing_if = "is_zero")]
    pub expired: u64,
    /// Those of `records` that gave way to a write or a mask that came while the import ran.
    #[serde(skip_serializing_if = "is_zero")]
    #[schema(required = false)]
    pub superseded: u64,
    /// The secrets that a forced import has left out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub undecryptable: Vec<Undecryptable>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Gathers record lines into groups and writes them.
pub(super) struct Importer<'a, 'b> {
    target: Target<'a, 'b>,
    lines: LineReader,
    done: Imported,
    net_effect: NetEffect<LineNumber>,
    claims: Claims,
    file: Arriving,
    group: Vec<Transaction>,
    numbers: Vec<LineNumber>,
    bytes: usize,
}

impl Admin {
    /// Reads an export, or plain JSON records, into an install; all or nothing.
    pub async fn import(
        &self,
        install: impl Display,
        input: impl Read,
        options: &ImportOptions,
    ) -> Result<Imported> {
        let id = self.install_id(install).await?;
        Box::pin(self.import_records(id, input, options)).await.map_err(nothing_imported)
    }

    async fn import_records(
        &self,
        id: Uuid,
        input: impl Read,
        plain @ &ImportOptions { force, .. }: &ImportOptions,
    ) -> Result<Imported> {
        let mut source = Source::open(input)?;
        if source.extent == Some(Extent::Tenant) {
            return Err(misplaced("this is an export of a whole tenant")
                .hint("use `alga-host tenant import`"));
        }
        let is_export = source.extent.is_some();
        if is_export && (plain.namespace.is_some() || plain.parse_values) {
            return Err(misplaced(
                "this is an export, whose records keep their namespaces and values",
            )
            .hint("leave out --namespace and --parse-values"));
        }
        let writer = Actor::new(ActorKind::Import, &self.actor.id);
        let (mut stage, now) = self.begin_stage(id, writer.clone()).await?;
        let everything = stage.everything.clone();
        let imported = async {
            if let Some(namespace) = &plain.namespace {
                writable(&everything, namespace)?;
            }
            let mut importer =
                Importer::new(Target::Stage(&mut stage), LineReader::new(writer, now, force));
            while let Some(line) = source.next_line()? {
                importer.add(&everything, plain, &line).await.map_err(|error| line.blame(error))?;
            }
            let (locked, done) = importer.finish().await?;
            let (actor, detail) =
                (self.actor.clone(), json!({"records": done.records, "forced": force}));
            let audit = Audit { actor, action: "import".into(), detail, detail_if_written: None };
            stage.commit(locked, audit).await.map(|()| done)
        };
        let imported = imported.await;
        stage.job.end().await;
        let done = imported?;
        let superseded =
            stage.superseded.iter().filter(|it| matches!(it.state, State::Record { .. }));
        // Only an export's records have revisions to keep.
        let renumbered = if is_export { done.renumbered } else { 0 };
        Ok(Imported { renumbered, superseded: superseded.count() as u64, ..done })
    }
}

/// Says so, unless the commit itself is in doubt.
pub(super) fn nothing_imported(error: Error) -> Error {
    if error.is_in_doubt() { error } else { error.hint("nothing was imported") }
}

impl<'a, 'b> Importer<'a, 'b> {
    pub(crate) fn new(target: Target<'a, 'b>, lines: LineReader) -> Self {
        Self {
            target,
            lines,
            done: Imported::default(),
            net_effect: NetEffect::new(),
            claims: Claims::default(),
            file: Arriving::default(),
            group: Vec::new(),
            numbers: Vec::new(),
            bytes: 0,
        }
    }

    pub(crate) async fn add(
        &mut self,
        everything: &Grants,
        plain: &ImportOptions,
        line: &SourceLine,
    ) -> Result<()> {
        if line.kind == Some(Kind::Floor) {
            return self.raise_floor(everything, line.parse()?).await;
        }
        if line.kind == Some(Kind::Chunk) {
            let job = self.target.job();
            // Its lock tells others that the import is alive.
            job.lock().await?.commit().await?;
            return Box::pin(self.file.add(&job.database, everything, line.parse()?)).await;
        }
        let mut transaction = self.lines.read(everything, plain, line).await?;
        self.file.attach(&mut transaction.mutations[0], self.lines.force).await?;
        let space = &transaction.mutations[0].space;
        match &mut self.target {
            Target::Stage(_) if is_own(&space.name) => {
                return Err(misplaced("jobs are imported only with their tenant"));
            }
            Target::Stage(stage) => stage.open(space)?,
            Target::NewTenant(_) if is_own(&space.name) => {}
            Target::NewTenant(_) if everything.iter().any(|(it, _)| it.scope == space.scope) => {}
            Target::NewTenant(_) => {
                return Err(misplaced("the install's line lacks this namespace"));
            }
        }
        self.group.push(transaction);
        self.numbers.push(line.number);
        self.bytes += line.text.len();
        if self.group.len() >= PIECE_RECORDS || self.bytes >= PIECE_BYTES {
            self.write_group().await?.commit_and_give_way().await?;
        }
        Ok(())
    }

    /// The records before it keep their revisions, even those below the floor.
    async fn raise_floor(&mut self, everything: &Grants, line: FloorLine) -> Result<()> {
        let store =
            everything.store().ok_or_else(|| misplaced("it has no namespace to apply to"))?;
        let floor = checked_revision(line.revision)?;
        if let Target::Stage(stage) = &mut self.target {
            stage.progress.floor = stage.progress.floor.max(floor);
            return Ok(());
        }
        let mut locked = self.write_group().await?;
        locked.raise_floor(store, floor).await?;
        locked.commit_and_give_way().await
    }

    /// Writes the lines that have gathered, under a lock that the caller commits.
    async fn write_group(&mut self) -> Result<Locked> {
        let group = std::mem::take(&mut self.group);
        self.bytes = 0;
        let mut tally = Tally {
            done: &mut self.done,
            claims: &mut self.claims,
            net_effect: (!self.lines.force).then_some(&mut self.net_effect),
            numbers: std::mem::take(&mut self.numbers),
        };
        let locked = match &mut self.target {
            Target::Stage(stage) => {
                let (mut locked, mut ledger) = stage.load(&group).await?;
                tally.net_effect.iter_mut().for_each(|it| it.note_loaded(&stage.live));
                tally.plan(&mut ledger, &group).await?;
                stage.save(&mut locked, &group, &ledger).await.map(|()| locked)?
            }
            Target::NewTenant(job) => {
                let mut locked = job.lock().await?;
                let mut draft = locked.load(Wanted::for_group(&group)).await?;
                tally.plan(&mut draft.ledger, &group).await?;
                locked.save_rows(&mut draft).await.map(|()| locked)?
            }
        };
        self.claims.note_saved(&mut self.target, locked).await
    }

    /// Writes the last lines, and judges the whole import against unique indexes and quotas. The
    /// verdict holds for as long as the lock does.
    pub(crate) async fn finish(mut self) -> Result<(Locked, Imported)> {
        self.file.check_none()?;
        let locked = self.write_group().await?;
        let locked = self.claims.check(&mut self.target, locked).await?;
        if let Some((number, error)) = self.net_effect.excess() {
            return Err(at_line(number)(error));
        }
        let LineReader { expired, undecryptable, .. } = self.lines;
        Ok((locked, Imported { expired, undecryptable, ..self.done }))
    }
}

/// What takes note of a group's lines as they are planned.
struct Tally<'a> {
    done: &'a mut Imported,
    claims: &'a mut Claims,
    /// Absent if quotas are skipped.
    net_effect: Option<&'a mut NetEffect<LineNumber>>,
    numbers: Vec<LineNumber>,
}

impl Tally<'_> {
    async fn plan(mut self, ledger: &mut Ledger, group: &[Transaction]) -> Result<()> {
        for (transaction, number) in group.iter().zip(self.numbers) {
            // An import has no patches, which alone heed the deadline.
            let verdict = plan(ledger, transaction, Instant::now()).await;
            let outcomes = verdict.map_err(|refusal| at_line(number)(refusal.into_first()))?;
            let mutation @ Mutation { space, action, .. } = &transaction.mutations[0];
            self.claims.note_written(ledger, mutation, number);
            self.net_effect.iter_mut().for_each(|it| it.note_written(ledger, space.scope, number));
            let Some(written) = outcomes.first().and_then(Outcome::receipt) else { continue };
            self.done.records += 1;
            if let Action::Restore { receipt, .. } = action {
                self.done.renumbered += u64::from(receipt.revision != written.revision);
            }
        }
        Ok(())
    }
}
