//! Erasing a copy that is not served, in pieces, so that the database's other tenants go on.

use super::{Mirror, ROWS_PER_PIECE, pass::SCOPED};
use crate::model::Result;

impl Mirror<'_> {
    /// The tenant's own row goes last, so an erasure that is killed can be run again.
    pub async fn erase(&self) -> Result<()> {
        let scopes = self.reader().await?.all_scopes(self.tenant).await?;
        for scope in scopes {
            for table in SCOPED {
                let mut next = Some(table.start());
                while let Some(after) = next {
                    let (mut locked, at) = (self.lock().await?, (self.tenant, scope.id));
                    next = locked.end_of_piece(table, at, &after, 4 * ROWS_PER_PIECE).await?;
                    locked.delete_range(table, scope.id, &after, next.as_ref()).await?;
                    locked.commit_and_give_way().await?;
                }
            }
        }
        let mut locked = self.lock().await?;
        locked.erase_tenant().await?;
        locked.commit().await
    }
}
