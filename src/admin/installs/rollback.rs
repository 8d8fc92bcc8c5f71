//! Going back to the version that the last upgrade replaced.

use super::upgrade::{Succession, Upgrade, Upgraded};
use crate::admin::Admin;
use crate::backend::Previous;
use crate::installs::{Definition, Package, Wasm};
use crate::model::{Error, Result};
use std::fmt::Display;

/// How to roll an install back. Start from the default, and change fields.
#[derive(Clone, Debug, Default, clap::Args, serde::Deserialize, utoipa::ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct RollbackOptions {
    /// Go on where an upgrade would need this, as when records fail the earlier schemas.
    #[arg(long)]
    pub force: bool,
    /// Make every check, and change nothing.
    #[arg(long)]
    pub dry_run: bool,
}

impl Admin {
    /// Returns an install to its previous version, under the same id and with an upgrade's checks.
    /// Its records stay as they are.
    pub async fn rollback(
        &self,
        install: impl Display,
        options: &RollbackOptions,
    ) -> Result<Upgraded> {
        let id = self.install_id(install).await?;
        let mut reader = self.reader_of(id).await?;
        let (install, current) = self.load(&mut reader, id).await?;
        crate::admin::check_not_retired(&install.row)?;
        let Some(Previous { name, version, definition, component }) = reader.previous(id).await?
        else {
            let error = Error::invalid("install", "the install has no previous version");
            return Err(error
                .hint("only the one that the last upgrade replaced is kept; `upgrade` takes any"));
        };
        drop(reader);
        let mut definition = Definition::from_text(&definition)?;
        definition.converting.clear();
        // The history is what a revert needs next.
        for (name, declared) in &mut definition.namespaces {
            declared.history_days = declared
                .history_days
                .max(current.namespaces.get(name).and_then(|it| it.history_days));
        }
        let mut package =
            Package { name, version, definition, component: None, warnings: Vec::new() };
        if let Some(digest) = component {
            let bytes =
                self.databases.of(install.row.store.tenant).await?.component(&digest).await?;
            package.component = Some(("the previous component".into(), Wasm::new(bytes)));
        }
        let (package, &RollbackOptions { force, dry_run }) =
            (&self.check(package).await?.0, options);
        self.upgrade_and_wipe(
            id,
            &Upgrade { package, succession: Succession::Rollback, force, dry_run },
        )
        .await
    }
}
