//! A walk over all rows that either side has.

use super::{Difference, Mirror, ROWS_PER_PIECE};
use crate::backend::driver::{Cell, Connection};
use crate::backend::tables::{CHUNKS, RECORDS, SCOPED, SCOPES, Table};
use crate::model::{Result, ScopeId};
use std::collections::BTreeSet;

/// How many small scopes are compared before their differences are written together.
const SCOPES_PER_PIECE: usize = 50;

/// How far a walk has come. Rows of a scope that had none at the start are left to the journal.
#[derive(Default)]
pub struct Pass {
    /// The last is the one under way.
    pending: Vec<(ScopeId, &'static Table)>,
    next: Option<Cell>,
    /// The scopes that only the copy has. They go last, since their other rows are found by them.
    surplus: Vec<Vec<Cell>>,
    /// The stores, whose own records are notes.
    stores: BTreeSet<ScopeId>,
    /// How many records the source had at the start, and how many the walk has seen.
    pub records: u64,
    pub records_seen: u64,
    /// How many rows of any table the copy had otherwise than the source.
    pub differences: usize,
}

impl Pass {
    pub fn is_done(&self) -> bool {
        self.pending.is_empty() && self.surplus.is_empty()
    }
}

impl Mirror<'_> {
    pub async fn begin_pass(&self, source: &mut Connection) -> Result<Pass> {
        let (mut pass, mut copy) = (Pass::default(), self.reader().await?);
        for table in SCOPED.into_iter().rev() {
            let theirs = source.scopes_with_rows(table, self.tenant).await?;
            let ours = copy.scopes_with_rows(table, self.tenant).await?;
            let scopes = BTreeSet::from_iter(theirs.into_iter().chain(ours));
            pass.pending.extend(scopes.into_iter().map(|scope| (scope, table)));
        }
        let theirs = source.all_scopes(self.tenant).await?;
        pass.records =
            theirs.iter().find(|it| it.parent.is_none()).map_or(0, |it| it.keys.unsigned_abs());
        pass.stores = theirs.iter().filter(|it| it.name.is_none()).map(|it| it.id).collect();
        let theirs = BTreeSet::from_iter(theirs.iter().map(|it| it.id));
        let ours = copy.all_scopes(self.tenant).await?.into_iter().map(|it| it.id);
        pass.surplus =
            ours.filter(|it| !theirs.contains(it)).map(|it| vec![Cell::Int(it)]).collect();
        Ok(pass)
    }

    /// Makes one more piece equal. `source` must be at the instant that was last followed to.
    pub async fn advance(&self, source: &mut Connection, pass: &mut Pass) -> Result<()> {
        let (mut differences, mut rows) = (Vec::new(), 0);
        if pass.pending.is_empty() {
            let unwanted =
                pass.surplus.split_off(pass.surplus.len().saturating_sub(ROWS_PER_PIECE));
            differences.push(Difference { table: &SCOPES, wanted: vec![], unwanted, same: vec![] });
        }
        while let Some(&(scope, table)) = pass.pending.last()
            && rows < ROWS_PER_PIECE
            && differences.len() < SCOPES_PER_PIECE
        {
            let (theirs, ours) = self.read_piece(source, (scope, table), &mut pass.next).await?;
            rows += theirs.len().max(ours.len());
            if table.name == RECORDS.name && !pass.stores.contains(&scope) {
                pass.records_seen += theirs.len() as u64;
            }
            if pass.next.is_none() {
                pass.pending.pop();
            }
            let difference = Difference::between(table, theirs, &ours);
            if table.name == CHUNKS.name {
                // An upload adds chunks that the journal names only once it commits, so these are no sign of a fault.
                self.mend(&[difference]).await?;
                break;
            }
            differences.push(difference);
        }
        pass.differences += self.mend(&differences).await?;
        Ok(())
    }
}
