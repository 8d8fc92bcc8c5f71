use super::imports::IS_WHOLE;
use crate::backend::driver::{
    Connection, OPERATOR_TIMEOUT, Pools, Row, Statement, from_row, params, unreadable,
};
use crate::backend::locked::Locked;
use crate::backend::tables::migrate::{CONVERTING, WITH_SECRETS};
use crate::model::jobs::JOBS;
use crate::model::{Millis, Overrides, Placement, Result, StoreRef};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

/// Where an install is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InstallState {
    /// It serves.
    Active,
    /// It refuses invocations and storage calls until it is enabled.
    Disabled,
    /// It can be restored for 30 days.
    Uninstalled,
    /// Replaced by an upgrade.
    Retired,
}

impl InstallState {
    /// The state as it is written in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Disabled => "disabled",
            Self::Uninstalled => "uninstalled",
            Self::Retired => "retired",
        }
    }
}

/// An install as the catalog has it, without its definition.
#[derive(Clone, Debug, PartialEq)]
pub struct InstallRow {
    pub store: StoreRef,
    pub name: String,
    pub version: String,
    pub state: InstallState,
    /// Stored in the column `withheld`.
    pub overrides: Overrides,
    /// The component's SHA-256.
    pub component: Option<String>,
    pub successor: Option<Uuid>,
    pub edition: Uuid,
    pub created_at: Millis,
    /// When `state` last changed.
    pub changed_at: Millis,
}

/// The version that an install's last upgrade replaced. This is a stored format.
#[derive(Serialize, Deserialize)]
pub struct Previous {
    pub name: String,
    pub version: String,
    pub definition: String,
    /// The component's SHA-256, which has a column of its own.
    #[serde(skip)]
    pub component: Option<String>,
}

const COLUMNS: &str = "tenant_id, install_id, store_id, name, version, state, withheld, component, \
                       successor, edition, created_at, changed_at";

fn read_store(row: &mut Row) -> Result<StoreRef> {
    Ok(StoreRef {
        tenant: row.get("tenant_id")?,
        install: row.get("install_id")?,
        scope: row.get("store_id")?,
    })
}

fn read_install(row: &mut Row) -> Result<InstallRow> {
    Ok(from_row! { row => InstallRow {
        store: read_store(row)?, name, version,
        state: serde_json::from_value(row.get::<String>("state")?.into()).map_err(unreadable)?,
        overrides: row.json("withheld")?, component, successor, edition, created_at, changed_at,
    }})
}

impl Connection {
    /// An install with its definition, which is JSON that `installs` reads and writes.
    pub async fn install(&mut self, id: Uuid) -> Result<Option<(InstallRow, String)>> {
        let sql = format!(
            "SELECT {COLUMNS}, definition FROM alga.installs WHERE install_id = $1 AND {IS_WHOLE}"
        );
        self.first(&sql, &params![id], |row| Ok((read_install(row)?, row.get("definition")?))).await
    }

    pub async fn previous(&mut self, id: Uuid) -> Result<Option<Previous>> {
        let sql = "SELECT previous, previous_component FROM alga.installs WHERE install_id = $1 AND previous IS NOT NULL";
        let read = |row: &mut Row| {
            Ok(Previous { component: row.get("previous_component")?, ..row.json("previous")? })
        };
        self.first(sql, &params![id], read).await
    }

    /// An install's edition and its tenant's placement, in one round trip.
    pub async fn install_standing(&mut self, store: StoreRef) -> Result<Option<(Uuid, Placement)>> {
        let sql = "SELECT edition FROM alga.installs WHERE install_id = $1";
        let edition = Statement::new(sql, params![store.install]);
        self.beside_placement(store.tenant, edition, Row::only).await
    }

    pub async fn installs(&mut self, tenant: Option<Uuid>) -> Result<Vec<InstallRow>> {
        let (filter, params) = match tenant {
            Some(tenant) => ("tenant_id = $1", vec![tenant.into()]),
            None => (IS_WHOLE, Vec::new()),
        };
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.installs WHERE {filter} ORDER BY tenant_id, created_at, install_id"
        );
        self.all(&sql, &params, read_install).await
    }

    /// The tenant's newest install of an extension, of those in one state.
    pub async fn newest_install(
        &mut self,
        tenant: Uuid,
        name: &str,
        state: InstallState,
    ) -> Result<Option<InstallRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.installs WHERE name = $1 AND tenant_id = $2 AND state = $3 \
             ORDER BY created_at DESC LIMIT 1"
        );
        self.first(&sql, &params![name, tenant, state.as_str()], read_install).await
    }

    /// Up to `limit` installs whose ids are from `low` to `high`, both included.
    pub async fn installs_between(
        &mut self,
        low: Uuid,
        high: Uuid,
        limit: i64,
    ) -> Result<Vec<InstallRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.installs WHERE install_id >= $1 AND install_id <= $2 \
             AND {IS_WHOLE} ORDER BY install_id LIMIT $3"
        );
        self.all(&sql, &params![low, high, limit], read_install).await
    }

    /// The installs that have a secret namespace, retired ones aside, each with its definition.
    pub async fn installs_with_secrets(
        &mut self,
        tenant: Option<Uuid>,
    ) -> Result<Vec<(StoreRef, String)>> {
        let filter = if tenant.is_some() { "AND tenant_id = $1" } else { "" };
        let sql = format!("{WITH_SECRETS} AND {IS_WHOLE} {filter} ORDER BY install_id");
        let read = |row: &mut Row| Ok((read_store(row)?, row.get("definition")?));
        self.all(&sql, &Vec::from_iter(tenant.map(Into::into)), read).await
    }

    /// The installs whose values are being encrypted or decrypted.
    pub async fn converting_installs(&mut self) -> Result<Vec<StoreRef>> {
        self.all(CONVERTING, &[], read_store).await
    }

    pub async fn component(&mut self, digest: &str) -> Result<Vec<u8>> {
        self.one("SELECT wasm FROM alga.components WHERE digest = $1", &params![digest], Row::only)
            .await
    }
}

impl Pools {
    /// Reads a component with a longer timeout than a storage call has: it may be large.
    pub async fn component(&self, digest: &str) -> Result<Vec<u8>> {
        self.reader_within(OPERATOR_TIMEOUT / 20).await?.component(digest).await
    }

    /// Drops components that no install uses or can go back to. Losing a race with an install fails only this.
    pub async fn drop_unused_components(&self) -> Result<()> {
        let sql = "DELETE FROM alga.components AS c \
                   WHERE NOT EXISTS (SELECT 1 FROM alga.installs i WHERE i.component = c.digest) \
                   AND NOT EXISTS (SELECT 1 FROM alga.installs i WHERE i.previous_component = c.digest)";
        self.writer(OPERATOR_TIMEOUT).await?.run(sql, &[]).await
    }
}

impl Locked {
    /// Says whether the component is stored, and if so keeps it from being dropped meanwhile.
    pub async fn keep_component(&mut self, digest: &str) -> Result<bool> {
        self.exists(
            "SELECT 1 FROM alga.components WHERE digest = $1 FOR KEY SHARE",
            &params![digest],
        )
        .await
    }

    pub async fn add_component(&mut self, digest: &str, wasm: &[u8]) -> Result<()> {
        if self.keep_component(digest).await? {
            return Ok(());
        }
        let sql =
            "INSERT INTO alga.components (digest, wasm) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.run(sql, &params![digest, wasm]).await
    }

    /// Has the hosts look at a store's jobs, since a change to its install may let them run.
    async fn wake_jobs(&mut self, store: StoreRef) -> Result<()> {
        let sql = "UPDATE alga.scopes SET wake_at = 0 WHERE tenant_id = $1 AND parent_id = $2 AND name = $3";
        self.run(sql, &params![store.tenant, store.scope, JOBS]).await
    }

    /// Says whether the id was free.
    pub async fn add_install(&mut self, row: &InstallRow, definition: &str) -> Result<bool> {
        let sql = format!(
            "INSERT INTO alga.installs ({COLUMNS}, definition) \
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) \
             ON CONFLICT (install_id) DO NOTHING RETURNING 1"
        );
        let (StoreRef { tenant, install, scope }, withheld) =
            (row.store, json!(row.overrides).to_string());
        let params = params![
            tenant,
            install,
            scope,
            &row.name,
            &row.version,
            row.state.as_str(),
            &withheld,
            &row.component,
            row.successor,
            row.edition,
            row.created_at,
            row.changed_at,
            definition,
        ];
        self.wake_jobs(row.store).await?;
        self.exists(&sql, &params).await
    }

    pub async fn set_previous(&mut self, id: Uuid, previous: Option<&Previous>) -> Result<()> {
        let sql =
            "UPDATE alga.installs SET previous = $2, previous_component = $3 WHERE install_id = $1";
        let (text, component) = (
            previous.map(|it| json!(it).to_string()),
            previous.and_then(|it| it.component.as_deref()),
        );
        self.run(sql, &params![id, &text, component]).await
    }

    /// Removes an install's row and its tokens, and leaves its store as it is.
    pub(in crate::backend) async fn remove_install_row(&mut self, id: Uuid) -> Result<()> {
        self.run("DELETE FROM alga.installs WHERE install_id = $1", &params![id]).await
    }

    /// Saves a changed install as a new edition, with a new definition if one is given. Once this
    /// commits, the store takes no write that an earlier edition allowed.
    pub async fn update_install(
        &mut self,
        row: &InstallRow,
        definition: Option<&str>,
    ) -> Result<()> {
        let sql = "UPDATE alga.installs SET name = $2, version = $3, state = $4, withheld = $5, component = $6, \
                   successor = $7, changed_at = $8, edition = $9, definition = coalesce($10, definition) \
                   WHERE install_id = $1";
        let (withheld, edition) = (json!(row.overrides).to_string(), Uuid::new_v4());
        let params = params![
            row.store.install,
            &row.name,
            &row.version,
            row.state.as_str(),
            &withheld,
            &row.component,
            row.successor,
            row.changed_at,
            edition,
            definition,
        ];
        self.run(sql, &params).await?;
        self.wake_jobs(row.store).await?;
        self.hand_over(row.store, edition).await
    }
}
