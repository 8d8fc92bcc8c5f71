//! Grants and quotas.

use super::{Operator, check_access, to_strings};
use crate::{
    backend::{Limits, OperatorAction},
    installs::Install,
    model::{Access, Error, Readable, Result, access::TENANT_SCOPE, first_use, text::quoted},
};
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;
use uuid::Uuid;

/// The report of `grant` and `revoke` for a namespace.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AccessChanged {
    /// The install's id.
    pub install_id: Uuid,
    /// The namespace's name.
    pub namespace: String,
    /// What the install now has: some of `read` and `write`.
    pub access: Vec<String>,
}

/// What a quota is set on: a tenant, an install, or the named namespace of an install.
pub enum QuotaTarget<'a> {
    Tenant(Uuid),
    Install(Uuid, Option<&'a str>),
}

/// One of the install's namespaces, granted or not.
pub(super) fn namespace(install: &Install, name: &str) -> Result<Readable> {
    let known: Vec<_> = install.grants.iter().map(|(space, _)| space.name.as_str()).collect();
    if known.contains(&name) {
        return install.grants.unrestricted().read(name);
    }
    let message = format!("the install has no namespace {}; it has {known:?}", quoted(name));
    Err(Error::invalid("namespace", message))
}

impl Operator {
    /// Withholds access, or stops withholding it, and returns what the install then has.
    pub async fn set_grant(
        &self,
        id: Uuid,
        name: &str,
        verbs: &[impl AsRef<str>],
        granted: bool,
    ) -> Result<AccessChanged> {
        check_access(verbs, &Access::ALL.names())?;
        let has = |verb: &str| verbs.iter().any(|it| it.as_ref() == verb);
        let access = Access { read: has("read"), write: has("write") };
        let (mut locked, install, definition) = self.lock_install(id).await?;
        match definition.opens_on_first_use() {
            // Access can be withheld before the extension gets to open the namespace.
            true => first_use::check_name(name)?,
            false => drop(namespace(&install, name)?),
        }
        let asked = definition.asked(name).unwrap_or_default();
        if let Some(verb) = access.without(asked).names().first().filter(|_| granted) {
            let message = format!("the manifest does not ask for {verb} access to {name:?}");
            return Err(Error::invalid("access", message).hint("upgrade to one that does"));
        }
        let mut row = install.row;
        let withheld = row.overrides.withheld.entry(name.to_owned()).or_default();
        *withheld = match granted {
            true => withheld.without(access),
            false => {
                Access { read: withheld.read || access.read, write: withheld.write || access.write }
            }
        };
        let effective = asked.without(*withheld);
        locked.update_install(&row, None).await?;
        let action = if granted { "grant" } else { "revoke" };
        let what = OperatorAction::new(action, json!({"access": access.names()}));
        locked.journal(&self.actor, what.on(row.store).at(name, None)).await?;
        self.commit_change(locked, id).await?;
        let (namespace, access) = (name.to_owned(), to_strings(effective.names()));
        Ok(AccessChanged { install_id: id, namespace, access })
    }

    pub async fn set_quota(&self, target: QuotaTarget<'_>, limits: Limits) -> Result<Limits> {
        check_limits(limits)?;
        if limits.max_journal_rows.is_some() && !matches!(target, QuotaTarget::Install(_, None)) {
            return Err(Error::invalid(
                "maxJournalRows",
                "the journal's bound is set on a whole install",
            ));
        }
        let mut what = OperatorAction::new("quota.set", json!(limits));
        let (mut locked, scope) = match target {
            QuotaTarget::Tenant(tenant) => (self.databases.lock(tenant).await?, TENANT_SCOPE),
            QuotaTarget::Install(id, name) => {
                let (locked, install, _) = self.lock_install(id).await?;
                what = what.on(install.row.store).at(name, None);
                let space = name.map(|name| namespace(&install, name)).transpose()?;
                (locked, space.map_or(install.row.store.scope, |space| space.scope))
            }
        };
        locked.set_limits(scope, limits).await?;
        locked.journal(&self.actor, what).await?;
        locked.commit().await?;
        Ok(limits)
    }
}

fn check_limits(Limits { max_keys, max_bytes, max_journal_rows }: Limits) -> Result<()> {
    let limits = [
        ("maxKeys", max_keys, 0),
        ("maxBytes", max_bytes, 0),
        ("maxJournalRows", max_journal_rows, 1),
    ];
    if limits.iter().all(|(_, limit, _)| limit.is_none()) {
        return Err(Error::invalid("quota", "give maxKeys, maxBytes or maxJournalRows"));
    }
    limits.into_iter().try_for_each(|(field, limit, least)| match limit {
        Some(limit) if limit < least => {
            Err(Error::invalid(field, format!("{field} must be at least {least}")))
        }
        _ => Ok(()),
    })
}
