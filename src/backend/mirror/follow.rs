//! Bringing a copy up to date by what the source's journal names.

use super::{Difference, Mirror, ROWS_PER_PIECE, rows::Part};
use crate::backend::driver::{Cell, Connection, Statement, params};
use crate::backend::tables::{CHUNKS, HISTORY, JOURNAL, SCOPED, SCOPES};
use crate::model::file::{FileRef, MOST_CHUNKS};
use crate::model::{Result, ScopeId};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// The newest journal position of the tenant and of each of its stores, at one instant.
pub struct Heads(BTreeMap<ScopeId, i64>);

impl Mirror<'_> {
    /// Copies the catalog and the scopes, and what has been journalled since some instant. Gives the
    /// source's instant, which a snapshot or the lock must hold still, and how many rows differed.
    pub async fn follow(
        &self,
        source: &mut Connection,
        since: Option<&Heads>,
    ) -> Result<(Heads, usize)> {
        let mut changed = self.copy_catalog(source).await?;
        // A scope's row is how its other rows are found, so only a pass removes it, after those.
        for rows in self.compare(source, &SCOPES, &Part::All).await?.wanted.chunks(ROWS_PER_PIECE) {
            let piece =
                Difference { table: &SCOPES, wanted: rows.into(), unwanted: vec![], same: vec![] };
            changed += self.mend(&[piece]).await?;
        }

        let scopes = source.all_scopes(self.tenant).await?;
        let heads = scopes.iter().filter(|it| it.name.is_none()).map(|it| (it.id, it.head));
        let heads = Heads(heads.collect());
        let behind = scopes.iter().filter_map(|scope| {
            let numbered_by = scope.parent.filter(|_| scope.name.is_some()).unwrap_or(scope.id);
            let head = *heads.0.get(&numbered_by)?;
            // A copy begins with each store's newest row, which tells how new the rest of it is.
            let followed =
                since.map_or(head - 1, |it| it.0.get(&numbered_by).copied().unwrap_or(0));
            (head > followed).then_some((scope.id, followed))
        });
        let with_history = scopes.iter().filter(|it| it.name.is_some() && it.history.bytes > 0);
        let with_history = BTreeSet::from_iter(with_history.map(|it| it.id));
        for (scope, followed) in
            with_journal_rows_after(source, self.tenant, behind.collect()).await?
        {
            let mut next = with_history.contains(&scope).then_some(Cell::Int(followed));
            while next.is_some() {
                let (theirs, ours) = self.read_piece(source, (scope, &HISTORY), &mut next).await?;
                changed += self.mend(&[Difference::between(&HISTORY, theirs, &ours)]).await?;
            }
            changed += self.follow_scope(source, scope, followed).await?;
        }
        Ok((heads, changed))
    }

    async fn follow_scope(
        &self,
        source: &mut Connection,
        scope: ScopeId,
        after: i64,
    ) -> Result<usize> {
        let (mut next, mut changed) = (Some(Cell::Int(after)), 0);
        while next.is_some() {
            let (theirs, ours) = self.read_piece(source, (scope, &JOURNAL), &mut next).await?;
            let journal = Difference::between(&JOURNAL, theirs, &ours);
            let keys = journal.source_rows().filter_map(|row| JOURNAL.key_text(row));
            let (keys, mut differences) = (Vec::from_iter(BTreeSet::from_iter(keys)), Vec::new());
            for id in keys.iter().filter_map(|it| FileRef::id_in(it)) {
                self.follow_file(source, scope, id).await?;
            }
            if !keys.is_empty() {
                for table in SCOPED.into_iter().filter(|it| it.follows_keys()) {
                    differences.push(
                        self.compare(source, table, &Part::Keys { scope, keys: &keys }).await?,
                    );
                }
            }
            differences.push(journal);
            changed += self.mend(&differences).await?;
        }
        Ok(changed)
    }

    /// A file's note changes when it is sealed and when it is erased. Until then it gains chunks even
    /// under the tenant's lock, so these count as no difference.
    pub(super) async fn follow_file(
        &self,
        source: &mut Connection,
        scope: ScopeId,
        id: i64,
    ) -> Result<()> {
        let piece = CHUNKS.piece(ROWS_PER_PIECE);
        for start in (0..MOST_CHUNKS).step_by(piece) {
            let [after, until] = [start, MOST_CHUNKS.min(start + piece as i64)]
                .map(|it| Cell::Int(id.saturating_add(it - 1)));
            let difference = self
                .compare(
                    source,
                    &CHUNKS,
                    &Part::Range { scope, after: &after, until: Some(&until) },
                )
                .await?;
            if difference.count() + difference.same.len() == 0 {
                break;
            }
            self.mend(&[difference]).await?;
        }
        Ok(())
    }
}

/// Those of the scopes that have journal rows after their position. A store's head does not tell
/// which of its namespaces were written, and this finds out in one round trip.
async fn with_journal_rows_after(
    source: &mut Connection,
    tenant: Uuid,
    scopes: Vec<(ScopeId, i64)>,
) -> Result<Vec<(ScopeId, i64)>> {
    let sql = "SELECT 1 FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 AND position > $3 \
               ORDER BY position LIMIT 1";
    let ask = |&(scope, after): &(ScopeId, i64)| Statement::new(sql, params![tenant, scope, after]);
    let found = source.send(&scopes.iter().map(ask).collect::<Vec<_>>()).await?;
    Ok(scopes
        .into_iter()
        .zip(found)
        .filter(|(_, rows)| !rows.is_empty())
        .map(|(it, _)| it)
        .collect())
}
