//! What the journal tells of where a store's records came from.

use crate::backend::driver::{Connection, from_row, params};
use crate::model::{ActorKind, Millis, Result, ScopeId, StoreRef};
use serde::de::DeserializeOwned;
use uuid::Uuid;

/// An operator's action on a store.
pub struct PastAction<Detail> {
    pub position: i64,
    pub at: Millis,
    pub install: Option<Uuid>,
    pub detail: Detail,
}

/// A put or a delete that somebody made through this host.
pub struct OwnWrite {
    pub position: i64,
    pub at: Millis,
    pub key: String,
}

impl Connection {
    /// The most that [`Self::own_writes`] gives at once.
    pub const WRITES_PER_PAGE: i64 = 2000;

    /// The last time that an action was taken on a store, as far as the journal goes back.
    pub async fn last_action<Detail: DeserializeOwned>(
        &mut self,
        store: StoreRef,
        action: &str,
    ) -> Result<Option<PastAction<Detail>>> {
        let sql = "SELECT position, at, install_id, detail FROM alga.journal \
                   WHERE tenant_id = $1 AND scope_id = $2 AND action = $3 ORDER BY position DESC LIMIT 1";
        self.first(sql, &params![store.tenant, store.scope, action], |row| {
            Ok(PastAction {
                position: row.get("position")?,
                at: row.get("at")?,
                install: row.get("install_id")?,
                detail: row.json("detail")?,
            })
        })
        .await
    }

    /// A namespace's next writes after a position, leaving out a takeover's and those of expiry.
    pub async fn own_writes(
        &mut self,
        tenant: Uuid,
        namespace: ScopeId,
        after: i64,
    ) -> Result<Vec<OwnWrite>> {
        let sql = "SELECT position, at, key FROM alga.journal WHERE tenant_id = $1 AND scope_id = $2 \
                   AND position > $3 AND actor_kind NOT IN ($4, $5) ORDER BY position LIMIT $6";
        let [takeover, system] = [ActorKind::Takeover, ActorKind::System].map(ActorKind::as_str);
        self.all(
            sql,
            &params![tenant, namespace, after, takeover, system, Self::WRITES_PER_PAGE],
            |row| Ok(from_row! { row => OwnWrite { position, at, key } }),
        )
        .await
    }
}
