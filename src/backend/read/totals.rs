//! Reading and erasing the groups of totals.

use super::expiry::Under;
use crate::backend::driver::{Connection, Row, Statement, params};
use crate::backend::locked::Locked;
use crate::model::index::{IndexId, total::group_key};
use crate::model::{Error, Millis, Readable, Result, ScopeId};
use std::ops::Range;
use uuid::Uuid;

const NOTES: &str =
    "alga.records WHERE tenant_id = $1 AND scope_id = $2 AND key >= $3 AND key < $4";
const GROUPS_PER_PIECE: u64 = 2000;

/// The keys of groups, each with its tally.
pub type Groups = Vec<(String, String)>;

/// The keys of all groups of a total.
pub(in crate::backend) fn all_groups(total: IndexId) -> Range<String> {
    group_key(total, &[])..group_key(total, &[u8::MAX])
}

fn page<'a>(tenant: Uuid, store: ScopeId, keys: &'a Range<String>, limit: u64) -> Statement<'a> {
    let sql = format!("SELECT key, value FROM {NOTES} ORDER BY key LIMIT $5");
    Statement::new(sql, params![tenant, store, &keys.start, &keys.end, limit])
}

fn read_groups(rows: Vec<Row>) -> Result<Groups> {
    rows.into_iter().map(|mut row| Ok((row.get("key")?, row.get("value")?))).collect()
}

impl Connection {
    /// A page of groups, and whether the namespace has masks. `None` while they count a record that had expired by `cutoff`.
    pub(in crate::backend) async fn live_groups(
        &mut self,
        space: &Readable,
        keys: &Range<String>,
        limit: u64,
        cutoff: Millis,
    ) -> Result<Option<(Groups, bool)>> {
        let tenant = space.store.tenant;
        // Last, since it confirms that the total was still there.
        let sql = "SELECT has_masks FROM alga.scopes WHERE tenant_id = $1 AND scope_id = $2 AND row_version = $3";
        let statements = [
            Under::Namespace(space.scope).with_expired(tenant, cutoff),
            page(tenant, space.store.scope, keys, limit),
            Statement::new(sql, params![tenant, space.scope, space.version]),
        ];
        let mut results = self.send(&statements).await?;
        let [mut namespace, groups, expired] = [(); 3].map(|()| results.pop().unwrap_or_default());
        let has_masks = namespace.first_mut().ok_or_else(Error::outdated)?.only()?;
        Ok(expired.is_empty().then_some((read_groups(groups)?, has_masks)))
    }

    pub(in crate::backend) async fn groups(
        &mut self,
        tenant: Uuid,
        store: ScopeId,
        keys: &Range<String>,
    ) -> Result<Groups> {
        read_groups(
            self.send(&[page(tenant, store, keys, GROUPS_PER_PIECE)])
                .await?
                .pop()
                .unwrap_or_default(),
        )
    }
}

impl Locked {
    /// Erases a piece of a total's groups, and says whether there were any.
    pub(in crate::backend) async fn erase_groups(
        &mut self,
        store: ScopeId,
        total: IndexId,
    ) -> Result<bool> {
        let (tenant, keys) = (self.tenant, all_groups(total));
        let Some((last, _)) = self.groups(tenant, store, &keys).await?.pop() else {
            return Ok(false);
        };
        let params = params![tenant, store, &keys.start, &keys.end, &last];
        self.run(&format!("DELETE FROM {NOTES} AND key <= $5"), &params).await.map(|()| true)
    }
}
