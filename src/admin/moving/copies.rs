//! Erasing the copies that moves leave: an unfinished one, and the old one.

use super::check_not_moving;
use crate::admin::{Admin, drop_unused_components};
use crate::backend::{CALL_TIMEOUT, Database, Mirror, OperatorAction};
use crate::model::{Error, Placement, Residence, Result};
use serde_json::json;
use std::{fmt::Display, sync::Arc, time::Duration};
use uuid::Uuid;

/// A read that began just before the switch may be running on the old copy for this long.
const LAST_READ_MS: i64 = CALL_TIMEOUT.as_millis() as i64 + 1000;

/// The report of `tenant move --abort` and of `tenant erase-copy`.
#[apply(crate::admin::report)]
pub struct ErasedCopies {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The databases whose copy of it has been erased.
    pub erased_on: Vec<String>,
}

#[apply(crate::admin::options)]
pub(crate) struct OldCopy {
    /// The database that has the old copy.
    #[arg(long, value_name = "DATABASE")]
    pub on: String,
    /// Erase it even if it has writes that the served copy lacks.
    #[arg(long)]
    #[serde(default)]
    force: bool,
}

impl Admin {
    /// Undoes a move that has not switched, and erases its unfinished copy.
    pub async fn abort_move(&self, tenant: impl Display) -> Result<ErasedCopies> {
        let tenant = self.tenant_id(tenant).await?;
        let mut locked = self.databases.lock(tenant).await?;
        let residence = locked.own_residence().await?;
        let (placement, turn) = (residence.placement, residence.turn + 1);
        if placement.is_moving_out() {
            let what = OperatorAction::new("tenant.move-abort", json!({"to": residence.peer}));
            locked
                .place(&Residence { placement: Placement::Home, peer: None, turn, ..residence })
                .await?;
            locked.journal(&self.actor, what).await?;
        }
        locked.commit().await?;

        let (reachable, mut erased) = (self.databases.reachable().await?, Vec::new());
        for (database, copy) in copies_in(&reachable.databases, tenant).await? {
            let home = self.databases.of(tenant).await?;
            if [Placement::Arriving, Placement::Abandoned].contains(&copy.placement)
                && !is_being_filled(&home, &database, tenant).await?
            {
                check_nothing_is_lost(&home, &database, tenant).await?;
                erase(&database, tenant, copy).await?;
                erased.push(database.name.clone());
            }
        }
        if erased.is_empty() {
            let advice = "the tenant stays where it is; abort again to erase any copy there";
            reachable.others.check_none().map_err(|it| it.hint(advice))?;
        }
        if erased.is_empty() && !placement.is_moving_out() {
            let error = Error::invalid("tenant", "no move of this tenant is under way");
            return Err(error.hint("one that has switched is undone by moving the tenant back"));
        }
        Ok(ErasedCopies { tenant_id: tenant, erased_on: erased })
    }

    /// Erases the old copy that a move has left in a database, unless it has writes of its own.
    pub async fn erase_copy(&self, tenant: impl Display, on: &str) -> Result<ErasedCopies> {
        self.erase_old_copy(tenant, &OldCopy { on: on.into(), force: false }).await
    }

    /// As [`Self::erase_copy`], even if the copy has writes that the served one lacks.
    pub async fn force_erase_copy(&self, tenant: impl Display, on: &str) -> Result<ErasedCopies> {
        self.erase_old_copy(tenant, &OldCopy { on: on.into(), force: true }).await
    }

    pub(crate) async fn erase_old_copy(
        &self,
        tenant: impl Display,
        &OldCopy { ref on, force }: &OldCopy,
    ) -> Result<ErasedCopies> {
        let tenant = self.tenant_id(tenant).await?;
        let database = self.databases.opened(on).await?;
        // It goes only while the tenant is seen to be served elsewhere.
        let home = self.databases.of(tenant).await?;
        let copy = database.reader().await?.residence(tenant).await?;
        let mut copy = copy.ok_or_else(|| {
            Error::not_found(format!("{} has no copy of the tenant", database.name))
        })?;
        if home.name == database.name {
            return Err(Error::invalid(
                "on",
                format!("{} has the tenant's newest copy", home.name),
            ));
        } else if is_being_filled(&home, &database, tenant).await? {
            let error = Error::invalid("on", "that copy belongs to a move that has not finished");
            return Err(error.hint("`alga-host tenant move --abort` erases it"));
        }
        if copy.placement.is_served() {
            // A host that cannot reach the home may be writing to it.
            copy = replace(&database, tenant, &copy, copy.stopped(&home.name)).await?;
        }
        if !force {
            check_nothing_is_lost(&home, &database, tenant).await?;
        }
        let now = database.reader().await?.now().await?;
        let wait = (copy.since.plus(LAST_READ_MS).0 - now.0).clamp(0, LAST_READ_MS);
        tokio::time::sleep(Duration::from_millis(wait.unsigned_abs())).await;

        let detail = json!({"on": database.name, "forced": force});
        self.journal(tenant, OperatorAction::new("tenant.erase-copy", detail)).await?;
        erase(&database, tenant, copy).await?;
        Ok(ErasedCopies { tenant_id: tenant, erased_on: vec![database.name.clone()] })
    }

    /// Refuses if the tenant is moving or has a second copy, which would outlive its deletion.
    pub(in crate::admin) async fn check_has_one_copy(&self, tenant: Uuid) -> Result<Residence> {
        let reachable = self.databases.reachable().await?;
        let copies = copies_in(&reachable.databases, tenant).await?;
        if copies.iter().any(|(_, it)| it.turn > 0) {
            reachable
                .others
                .check_none()
                .map_err(|it| it.hint("it may have a copy of the tenant"))?;
        }
        copies.iter().try_for_each(|(_, it)| check_not_moving(it))?;
        let home = self.databases.of(tenant).await?;
        if let Some((other, _)) = copies.iter().find(|(it, _)| it.name != home.name) {
            let error =
                Error::invalid("tenant", format!("{} still has a copy of the tenant", other.name));
            return Err(error.hint("first erase that with `alga-host tenant erase-copy`"));
        }
        Ok(copies.into_iter().next().map(|(_, only)| only).unwrap_or_default())
    }
}

/// Refuses unless the served copy has every write of the one that is to be erased or overwritten.
pub(super) async fn check_nothing_is_lost(
    home: &Database,
    other: &Database,
    tenant: Uuid,
) -> Result<()> {
    if home.has_all_writes_of(other, tenant).await? {
        return Ok(());
    }
    let message =
        format!("the copy in {} may have writes that the one in {} lacks", other.name, home.name);
    Err(Error::invalid("tenant", message).hint(
        "`alga-host tenant recover` carries them over or names them, and `tenant erase-copy --force` gives them up",
    ))
}

async fn is_being_filled(home: &Database, other: &Database, tenant: Uuid) -> Result<bool> {
    let copy = other.reader().await?.residence(tenant).await?.unwrap_or_default();
    let source = home.reader().await?.residence(tenant).await?.unwrap_or_default();
    Ok(copy.placement == Placement::Arriving
        && source.placement.is_moving_out()
        && source.turn == copy.turn)
}

/// Changes what a copy says of itself, unless another command has done so first.
pub(super) async fn replace(
    database: &Database,
    tenant: Uuid,
    &Residence { placement, turn, .. }: &Residence,
    new: Residence,
) -> Result<Residence> {
    let mut locked = Mirror { database, tenant, placement, turn }.lock().await?;
    locked.place(&new).await?;
    let new = locked.own_residence().await?;
    locked.commit().await.map(|()| new)
}

pub(super) async fn copies_in(
    databases: &[Arc<Database>],
    tenant: Uuid,
) -> Result<Vec<(Arc<Database>, Residence)>> {
    let mut copies = Vec::new();
    for database in databases {
        copies.extend(
            database.reader().await?.residence(tenant).await?.map(|it| (database.clone(), it)),
        );
    }
    Ok(copies)
}

/// The copy first says that it is incomplete, so that what a killed erasure leaves is never served.
async fn erase(database: &Database, tenant: Uuid, copy: Residence) -> Result<()> {
    let abandoned = Residence { placement: Placement::Abandoned, ..copy.clone() };
    let Residence { placement, turn, .. } = replace(database, tenant, &copy, abandoned).await?;
    Mirror { database, tenant, placement, turn }.erase().await?;
    drop_unused_components(database).await;
    database.empty_sqlite_log().await
}
