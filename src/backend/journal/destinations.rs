//! What the journal tells of where tenants went.

use crate::backend::driver::{Connection, Row};
use crate::model::Result;
use serde::Deserialize;
use std::collections::BTreeMap;
use uuid::Uuid;

/// Where a move took a tenant.
#[derive(Deserialize)]
pub struct Destination {
    /// The database, as the mover called it.
    pub to: String,
}

impl Connection {
    /// For each tenant that has been moved or deleted, where it went last: `None` if it was deleted.
    pub async fn last_destinations(&mut self) -> Result<BTreeMap<Uuid, Option<Destination>>> {
        let sql = "SELECT tenant_id, action = 'tenant.move' AS is_move, detail FROM alga.journal \
                   WHERE by_operator AND scope_id = 0 AND action IN ('tenant.move', 'tenant.delete') \
                   ORDER BY tenant_id, position";
        let read = |row: &mut Row| {
            let destination = row.get::<bool>("is_move")?.then(|| row.json("detail"));
            Ok((row.get("tenant_id")?, destination.transpose()?))
        };
        Ok(self.all(sql, &[], read).await?.into_iter().collect())
    }
}
