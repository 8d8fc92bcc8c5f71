//! Making one database's copy of a tenant equal to another's, a bounded piece at a time.
//!
//! There is one way to do that: read the same rows from both, and write those that differ. So
//! copying, comparing, following the journal and resuming after a crash are all the same work.

mod catalog;
mod erase;
mod follow;
mod history;
mod merge;
mod pass;
mod rows;

pub use follow::Heads;
pub use pass::Pass;

use super::driver::{Cell, Connection, OPERATOR_TIMEOUT, Pools};
use super::{locked::Locked, tables::Table};
use crate::model::{Error, Placement, Result, ScopeId};
use rows::{Cells, Part};
use std::collections::BTreeMap;
use uuid::Uuid;

/// A piece is in memory twice, and a row may have 70 KiB.
const ROWS_PER_PIECE: usize = 500;

/// A copy of a tenant that takes no calls, and the right to change it.
pub struct Mirror<'a> {
    pub database: &'a Pools,
    pub tenant: Uuid,
    /// The copy's row must have this and `turn`. A mover that has been superseded writes nothing.
    pub placement: Placement,
    pub turn: i64,
}

/// How some rows of the copy differ from the source's.
struct Difference {
    table: &'static Table,
    /// The source's rows that the copy lacks, or has otherwise.
    wanted: Vec<Cells>,
    /// The keys of the copy's rows that the source lacks.
    unwanted: Vec<Cells>,
    /// The source's rows that the copy has already.
    same: Vec<Cells>,
}

impl Difference {
    fn between(table: &'static Table, theirs: Vec<Cells>, ours: &[Cells]) -> Self {
        let mut ours: BTreeMap<_, _> = ours.iter().map(|row| (table.key_of(row), row)).collect();
        let differs = |row: &Cells| ours.get(table.key_of(row)) != Some(&row);
        let (wanted, same): (Vec<_>, Vec<_>) = theirs.into_iter().partition(differs);
        for row in wanted.iter().chain(&same) {
            ours.remove(table.key_of(row));
        }
        let unwanted = ours.into_keys().map(<[Cell]>::to_vec).collect();
        Self { table, wanted, unwanted, same }
    }

    fn count(&self) -> usize {
        self.wanted.len() + self.unwanted.len()
    }

    fn source_rows(&self) -> impl Iterator<Item = &Cells> {
        self.wanted.iter().chain(&self.same)
    }
}

/// The error for a mover whose turn has been ended by another mover or by an abort.
pub fn superseded() -> Error {
    Error::invalid("tenant", "another command has taken over this move, or has aborted it")
}

impl Mirror<'_> {
    /// Locks the copy, and fails unless it is still in this mirror's placement and turn.
    pub async fn lock(&self) -> Result<Locked> {
        let mut locked = self.database.lock_copy(self.tenant).await?;
        let residence = locked.residence(self.tenant).await?;
        let is_ours =
            residence.is_some_and(|it| (it.placement, it.turn) == (self.placement, self.turn));
        if is_ours { Ok(locked) } else { Err(superseded()) }
    }

    async fn reader(&self) -> Result<Connection> {
        self.database.reader_within(OPERATOR_TIMEOUT).await
    }

    /// Some rows as the source has them, and as the copy does.
    async fn read_both(
        &self,
        source: &mut Connection,
        table: &'static Table,
        part: &Part<'_>,
    ) -> Result<(Vec<Cells>, Vec<Cells>)> {
        let mut copy = self.reader().await?;
        tokio::try_join!(
            source.read_part(table, self.tenant, part),
            copy.read_part(table, self.tenant, part)
        )
    }

    /// As [`Self::read_both`], for the next piece of a scope's rows. Moves `next` on to where that
    /// ends, or to `None` if it is the last.
    async fn read_piece(
        &self,
        source: &mut Connection,
        (scope, table): (ScopeId, &'static Table),
        next: &mut Option<Cell>,
    ) -> Result<(Vec<Cells>, Vec<Cells>)> {
        let after = next.take().unwrap_or_else(|| table.start());
        let (mut copy, at) = (self.reader().await?, (self.tenant, scope));
        let ends = tokio::try_join!(
            source.end_of_piece(table, at, &after, table.piece(ROWS_PER_PIECE)),
            copy.end_of_piece(table, at, &after, table.piece(ROWS_PER_PIECE))
        )?;
        drop(copy);
        *next = ends.0.into_iter().chain(ends.1).min();
        self.read_both(source, table, &Part::Range { scope, after: &after, until: next.as_ref() })
            .await
    }

    async fn compare(
        &self,
        source: &mut Connection,
        table: &'static Table,
        part: &Part<'_>,
    ) -> Result<Difference> {
        let (theirs, ours) = self.read_both(source, table, part).await?;
        Ok(Difference::between(table, theirs, &ours))
    }

    /// Removes the differences in one transaction, and says how many rows that changed.
    async fn mend(&self, differences: &[Difference]) -> Result<usize> {
        let count = differences.iter().map(Difference::count).sum();
        if count > 0 {
            let mut locked = self.lock().await?;
            for Difference { table, wanted, unwanted, .. } in
                differences.iter().filter(|it| it.count() > 0)
            {
                locked.write_rows(table, wanted, unwanted).await?;
            }
            locked.commit_and_give_way().await?;
        }
        Ok(count)
    }
}
