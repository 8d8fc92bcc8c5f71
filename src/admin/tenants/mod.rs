//! Creating and deleting tenants.

pub mod new_ids;

use super::{Admin, Purge, installs::lifecycle::check_unmasked};
use crate::backend::{Database, InstallRow, Locked, MAIN, OperatorAction, Tenant};
use crate::model::{Error, Result, text::quoted};
use serde_json::json;
use std::fmt::Display;
use uuid::Uuid;

/// The tenant's writers wait while so many are put out of reach.
const INSTALLS_PER_PIECE: usize = 25;

/// Leaves these installs' stores to be erased. Unless forced, it stops at one with masked records.
pub(super) async fn disown_all(
    database: &Database,
    installs: &[InstallRow],
    force: bool,
) -> Result<()> {
    for piece in installs.chunks(INSTALLS_PER_PIECE) {
        let mut locked = database.lock(piece[0].store.tenant).await?;
        for install in piece {
            if !force {
                check_unmasked(&mut locked, install.store).await?;
            }
            locked.disown(install.store).await?;
        }
        locked.commit_and_give_way().await?;
    }
    Ok(())
}

pub(super) fn exists_already(name: &str) -> Error {
    let message = format!("a tenant with the name {} or with this id exists already", quoted(name));
    Error::invalid("name", message).hint("see `alga-host tenant list`")
}

#[apply(crate::admin::options)]
pub(crate) struct NewTenant {
    /// A unique name, and not a UUID.
    #[schema(min_length = 1, max_length = 200)]
    pub name: String,
    /// The id that the platform already uses for it.
    #[arg(long, value_name = "UUID")]
    pub id: Option<Uuid>,
    /// The database that it is to live in, instead of main: eu for ALGA_DATABASE_URL_EU.
    #[arg(long, value_name = "DATABASE")]
    pub on: Option<String>,
}

impl Admin {
    /// Creates a tenant, with this id or a random one.
    pub async fn create_tenant(&self, name: &str, id: Option<Uuid>) -> Result<Tenant> {
        let (tenant_id, database) =
            (id.unwrap_or_else(Uuid::new_v4), self.database_for_new_tenants().await?);
        self.check_tenant_is_new(name, id).await?;
        let mut locked = database.lock_copy(tenant_id).await?;
        let created_at = locked.now().await?;
        if !locked.add_tenant(name, created_at).await? {
            return Err(exists_already(name));
        }
        self.journal_creation(&mut locked, name).await?;
        locked.commit().await?;
        Ok(Tenant { tenant_id, name: name.to_owned(), created_at })
    }

    pub(super) async fn journal_creation(&self, locked: &mut Locked, name: &str) -> Result<()> {
        locked
            .journal(&self.actor, OperatorAction::new("tenant.create", json!({"name": name})))
            .await
    }

    /// Erases a tenant for good. One that has installs needs a `purge`.
    pub async fn delete_tenant(&self, tenant: impl Display, purge: Purge) -> Result<Tenant> {
        let deleted @ Tenant { tenant_id: tenant, .. } = self.tenant(tenant).await?;
        let residence = self.check_has_one_copy(tenant).await?;
        let force = purge == Purge::MaskedToo;
        let database = self.databases.of(tenant).await?;
        let mut installs = database.reader().await?.installs(Some(tenant)).await?;
        installs.retain(|install| install.successor.is_none());
        if !installs.is_empty() && purge == Purge::No {
            let message = format!("the tenant has {} installs", installs.len());
            return Err(
                Error::invalid("tenant", message).hint("--purge erases them and their records")
            );
        }
        for install in installs.iter().filter(|_| !force) {
            check_unmasked(&mut database.reader().await?, install.store).await?;
        }
        let detail = json!({"installs": installs.len(), "forced": force});
        self.journal(tenant, OperatorAction::new("tenant.delete", detail)).await?;
        disown_all(&database, &installs, force).await?;
        self.finish_purges(tenant).await?;

        let database = self.databases.of(tenant).await?;
        let mut locked = database.lock(tenant).await?;
        if !locked.installs(Some(tenant)).await?.is_empty() {
            let message = "the tenant's installs are erased, but it was given a new one meanwhile";
            return Err(
                Error::invalid("tenant", message).hint("repeat the command to erase that too")
            );
        }
        if locked.residence(tenant).await?.unwrap_or_default().turn != residence.turn {
            let message = "the tenant's installs are erased, but a move of it has begun meanwhile";
            return Err(Error::invalid("tenant", message).hint("repeat the command"));
        }
        locked.erase_tenant().await?;
        locked.commit().await?;
        // If this fails, those rows lapse within a day.
        let _ = self.databases.named(MAIN)?.erase_activity(tenant).await;
        database.empty_sqlite_log().await.map(|()| deleted)
    }
}
