//! Persistence on Postgres, Citus and SQLite.
//!
//! No type of a client library leaves this module.

mod catalog;
mod citus;
mod cleanup;
mod driver;
mod journal;
mod locked;
mod masks;
mod migrate;
mod purge;
mod records;
mod scopes;
mod verify;
mod write;

pub use catalog::{InstallRow, InstallState, Tenant, TokenRow};
pub use driver::{CALL_PATIENCE, Connection, OPERATOR_PATIENCE};
pub use journal::{AuditFilter, AuditRow, OperatorAction, Place};
pub use locked::Locked;
pub use masks::{MaskNote, MaskRequest, MaskRow};
pub use records::ListQuery;
pub use scopes::Limits;

use crate::{
    model::{Result, ScopeId},
    sync::Lanes,
};
use driver::Pools;
use std::{ops::Deref, sync::Arc, time::Duration};
use uuid::Uuid;

pub struct Database {
    pools: Pools,
    get_lanes: Arc<Lanes<(Uuid, ScopeId), records::GetJob>>,
    write_lanes: Arc<Lanes<Uuid, write::WriteJob>>,
    reap_lanes: Arc<Lanes<Uuid, cleanup::ReapJob>>,
}

impl Database {
    /// Connects, and leaves the schema as it is. `patience` is that of storage calls.
    pub async fn connect(url: &str, connections: usize, patience: Duration) -> Result<Arc<Self>> {
        let pools = Pools::new(url, connections, patience)?;
        pools.writer(patience).await?;
        Ok(Arc::new(Self {
            pools,
            get_lanes: records::get_lanes(),
            write_lanes: write::write_lanes(),
            reap_lanes: cleanup::reap_lanes(),
        }))
    }
}

impl Deref for Database {
    type Target = Pools;

    fn deref(&self) -> &Pools {
        &self.pools
    }
}
