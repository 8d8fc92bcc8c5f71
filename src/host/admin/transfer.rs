//! Installs and tenants to and from files.

use super::{Admin, Exported, ImportOptions, Imported, ImportedTenant, MaskPolicy};
use crate::model::Result;
use std::{
    fmt::Display,
    io::{Read, Write},
};

/// Export and import. These read and write on the calling task, and an export holds a snapshot
/// meanwhile. So give them a file or memory, not a socket, and buffer what they write.
impl Admin {
    /// Writes an install's records as JSON Lines, from one snapshot.
    pub async fn export(
        &self,
        install: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        self.operator.export_install(self.install_id(install).await?, masks, out).await
    }

    /// Writes a tenant with its installs, components, grants, quotas, tokens and masks.
    pub async fn export_tenant(
        &self,
        tenant: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        self.operator.export_tenant(self.tenant(tenant).await?, masks, out).await
    }

    /// Reads an export, or plain JSON records, into an install; all or nothing.
    pub async fn import(
        &self,
        install: impl Display,
        input: impl Read,
        options: &ImportOptions,
    ) -> Result<Imported> {
        self.operator.import_install(self.install_id(install).await?, input, options).await
    }

    /// Creates a tenant from its export; all or nothing. `force` is as in [`ImportOptions`].
    pub async fn import_tenant(&self, input: impl Read, force: bool) -> Result<ImportedTenant> {
        self.operator.import_tenant(input, self.new_tenants_on.as_deref(), force).await
    }
}
