//! Erasing a copy that is not served, in pieces, so that the database's other tenants go on.

use super::{Mirror, ROWS_PER_PIECE};
use crate::backend::{driver::params, tables::SCOPED};
use crate::model::{Result, access::TENANT_SCOPE};

impl Mirror<'_> {
    /// The tenant's own row goes last, so an erasure that is killed can be run again.
    pub async fn erase(&self) -> Result<()> {
        for table in SCOPED {
            let scopes = self.reader().await?.scopes_with_rows(table, self.tenant).await?;
            for scope in scopes.into_iter().filter(|it| *it != TENANT_SCOPE) {
                let mut next = Some(table.start());
                while let Some(after) = next {
                    let (mut locked, at) = (self.lock().await?, (self.tenant, scope));
                    next = locked
                        .end_of_piece(table, at, &after, table.piece(4 * ROWS_PER_PIECE))
                        .await?;
                    locked.delete_range(table, scope, &after, next.as_ref()).await?;
                    locked.commit_and_give_way().await?;
                }
            }
        }
        let mut locked = self.lock().await?;
        // What is left tells a command that lacks a database's URL that it has not seen every tenant.
        let sql = "DELETE FROM alga.journal WHERE tenant_id = $1 AND scope_id = 0 AND action <> 'tenant.move'";
        locked.run(sql, &params![self.tenant]).await?;
        locked.erase_tenant().await?;
        locked.commit().await
    }
}
