//! The ways in which people name an install.

use super::Admin;
use crate::backend::{InstallRow, InstallState, Subject};
use crate::model::{Error, Result, text::quoted};
use serde_json::json;
use std::{collections::BTreeMap, fmt::Display};
use uuid::Uuid;

const CANDIDATES_NAMED: usize = 20;
const UUID_DIGITS: usize = 32;
/// Two labels and a slash, at four bytes for each character.
const NAME_BYTES: usize = 1601;

/// The lowest and the highest id that start with `text`.
fn id_range(text: &str) -> Option<(Uuid, Uuid)> {
    let digits = text.replace('-', "");
    let filled = |digit: &str| {
        let rest = digit.repeat(UUID_DIGITS.checked_sub(digits.len())?);
        Uuid::try_parse(&(digits.clone() + &rest)).ok()
    };
    filled("0").zip(filled("f")).filter(|_| !digits.is_empty())
}

impl Admin {
    /// The id that a name of an install stands for. A whole UUID is not looked up.
    ///
    /// An extension's name passes over uninstalled installs if the tenant has one that is not.
    pub async fn install_id(&self, install: impl Display) -> Result<Uuid> {
        let id = self.resolve(&install.to_string(), true).await?;
        self.finish_stalled_import(Subject::Install(id)).await;
        Ok(id)
    }

    /// As [`Self::install_id`], for a command that may well be meant for an uninstalled one.
    pub(super) async fn any_install_id(&self, install: impl Display) -> Result<Uuid> {
        self.resolve(&install.to_string(), false).await
    }

    async fn resolve(&self, text: &str, prefers_installed: bool) -> Result<Uuid> {
        let is_label = text.len() <= NAME_BYTES && !text.contains(char::is_control);
        let mut candidates = match (text.parse(), id_range(text)) {
            (Ok(id), _) => return Ok(id),
            (_, Some((low, high))) => self.installs_between(low, high).await?,
            _ if is_label && text.contains('/') => self.installs_named(text).await?,
            _ => {
                let message =
                    "an install must be a UUID, the start of one, or TENANT/EXTENSION-NAME";
                return Err(Error::invalid("install", message));
            }
        };
        let is_installed = |row: &InstallRow| row.state != InstallState::Uninstalled;
        if prefers_installed && text.contains('/') && candidates.iter().any(is_installed) {
            candidates.retain(is_installed);
        }
        match &candidates[..] {
            [] => Err(Error::not_found(format!("there is no install {}", quoted(text)))
                .hint("see `alga-host installs`")),
            [only] => Ok(only.store.install),
            _ => Err(self.ambiguity(text, candidates).await?),
        }
    }

    /// A database that is down might have another match, so a prefix needs every answer.
    async fn installs_between(&self, low: Uuid, high: Uuid) -> Result<Vec<InstallRow>> {
        let (reachable, mut found) = (self.databases.reachable().await?, BTreeMap::new());
        reachable.others.check_none().map_err(|it| it.hint("give the install's whole id"))?;
        for database in reachable.databases {
            let rows = database
                .reader()
                .await?
                .installs_between(low, high, CANDIDATES_NAMED as i64 + 1)
                .await?;
            // The copies of a tenant have the same ids.
            found.extend(rows.into_iter().map(|row| (row.store.install, row)));
        }
        Ok(found.into_values().collect())
    }

    /// Either name may hold slashes, as `@scope/notes` does, so each slash is tried as the divide.
    async fn installs_named(&self, text: &str) -> Result<Vec<InstallRow>> {
        let mut found = Vec::new();
        for (at, _) in text.match_indices('/') {
            let (tenant, extension) = (&text[..at], &text[at + 1..]);
            let tenant = match self.find_tenant(tenant).await {
                Ok(Some(tenant)) => tenant,
                Ok(None) => continue,
                // A database that is down may have a tenant of this name, but need not.
                Err(error) if error.is_retryable() && !found.is_empty() => continue,
                Err(error) => return Err(error),
            };
            let rows = self.install_rows(Some(tenant.tenant_id)).await?.items;
            found.extend(
                rows.into_iter().filter(|it| it.name == extension && it.successor.is_none()),
            );
        }
        Ok(found)
    }

    async fn ambiguity(&self, text: &str, mut rows: Vec<InstallRow>) -> Result<Error> {
        let more = if rows.len() > CANDIDATES_NAMED { ", and more" } else { "" };
        rows.truncate(CANDIDATES_NAMED);
        let candidates = self.summarise(&rows).await?;
        let described = candidates.iter().map(|it| {
            let (tenant, state) = (&it.tenant_name, it.state.as_str());
            format!("{} ({tenant}/{} {}, {state})", it.install_id, it.name, it.version)
        });
        let listed = described.collect::<Vec<_>>().join(", ");
        let message = format!("{} names more than one install: {listed}{more}", quoted(text));
        Ok(Error::invalid("install", message)
            .with("reason", "ambiguous")
            .with("candidates", json!(candidates))
            .hint("give the id of one"))
    }
}
