//! Keeping the names and ids of tenants and installs unique over all databases.

use crate::admin::{Admin, directory::tenants_named, installs::lifecycle, tenants};
use crate::backend::Database;
use crate::model::{Error, Result, values::names::check_label};
use uuid::Uuid;

impl Admin {
    /// Each database keeps its own names and ids unique. This looks in the others.
    ///
    /// One that is down cannot be asked. Two tenants of one name can still be told apart, but two of
    /// one id cannot, so only an id that the caller has chosen needs every answer.
    pub(in crate::admin) async fn check_tenant_is_new(
        &self,
        name: &str,
        chosen_id: Option<Uuid>,
    ) -> Result<()> {
        check_label("name", name)?;
        if name.parse::<Uuid>().is_ok() {
            let message = "a tenant's name cannot be a UUID; pass that as --id";
            return Err(Error::invalid("name", message));
        }
        if let Some(id) = chosen_id {
            self.discard_unfinished_tenant(id).await?;
        }
        if !self.databases.are_several() {
            return Ok(());
        }
        let reachable = self.databases.reachable().await?;
        let mut found = tenants_named(&reachable, name).await?;
        if let Some(id) = chosen_id {
            reachable
                .others
                .check_none()
                .map_err(|it| it.hint("a tenant there may have this id"))?;
            found.extend(tenants_named(&reachable, &id.to_string()).await?);
        }
        if found.is_empty() { Ok(()) } else { Err(tenants::exists_already(name)) }
    }

    /// As [`Self::check_tenant_is_new`], for the id of an install that is to be added `here`.
    pub(in crate::admin) async fn check_install_is_new(
        &self,
        chosen_id: Option<Uuid>,
        here: &Database,
    ) -> Result<()> {
        let Some(id) = chosen_id else { return Ok(()) };
        for other in self.databases.all().iter().filter(|it| it.name != here.name) {
            let found = async {
                other.open().await?;
                other.reader().await?.install(id).await
            };
            let found = self.databases.blame(other, found.await);
            if found.map_err(|it| it.hint("an install there may have this id"))?.is_some() {
                return Err(lifecycle::exists_already(id));
            }
        }
        Ok(())
    }
}
