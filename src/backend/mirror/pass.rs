//! A walk over all rows that either side has.

use super::{
    Mirror,
    table::{ENTRIES, JOURNAL, MASKS, RECORDS, SCOPES, TOMBSTONES, Table},
};
use crate::{
    backend::driver::{Cell, Connection},
    model::{Result, ScopeId},
};
use std::collections::BTreeSet;

/// The tables whose rows belong to a scope.
pub(super) const SCOPED: [&Table; 5] = [&RECORDS, &ENTRIES, &TOMBSTONES, &MASKS, &JOURNAL];

/// How far a walk has come. Scopes that appear meanwhile are left to the journal.
#[derive(Default)]
pub struct Pass {
    /// The last is the one under way.
    scopes: Vec<ScopeId>,
    table: usize,
    after: Option<Cell>,
    /// How many records the source had at the start, and how many the walk has seen.
    pub records: u64,
    pub records_seen: u64,
    /// How many rows of any table the copy had otherwise than the source.
    pub differences: usize,
}

impl Pass {
    pub fn is_done(&self) -> bool {
        self.scopes.is_empty()
    }
}

impl Mirror<'_> {
    pub async fn begin_pass(&self, source: &mut Connection) -> Result<Pass> {
        let theirs = source.all_scopes(self.tenant).await?;
        let ours = self.reader().await?.all_scopes(self.tenant).await?;
        let scopes = BTreeSet::from_iter(theirs.iter().chain(&ours).map(|it| it.id));
        let records =
            theirs.iter().find(|it| it.parent.is_none()).map_or(0, |it| it.keys.unsigned_abs());
        Ok(Pass { scopes: Vec::from_iter(scopes), records, ..Pass::default() })
    }

    /// Makes one more piece equal. `source` must be at the instant that was last followed to.
    pub async fn advance(&self, source: &mut Connection, pass: &mut Pass) -> Result<()> {
        let Some(&scope) = pass.scopes.last() else { return Ok(()) };
        let Some(&table) = SCOPED.get(pass.table) else {
            if source.scope(self.tenant, scope).await?.is_none() {
                let mut locked = self.lock().await?;
                locked.write_rows(&SCOPES, &[], &[vec![Cell::Int(scope)]]).await?;
                locked.commit().await?;
                pass.differences += 1;
            }
            pass.scopes.pop();
            pass.table = 0;
            return Ok(());
        };
        let after = pass.after.take().unwrap_or_else(|| table.start());
        let (difference, until) = self.compare_piece(source, table, scope, &after).await?;
        if pass.table == 0 {
            pass.records_seen += difference.source_rows().count() as u64;
        }
        pass.differences += self.mend(&[difference]).await?;
        pass.table += usize::from(until.is_none());
        pass.after = until;
        Ok(())
    }
}
