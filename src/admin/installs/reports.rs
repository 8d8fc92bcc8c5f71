//! Listing and showing installs.

use crate::admin::{Admin, Mask, OriginGrant, to_strings};
use crate::admin::{Migration, PublicRoutes, Queue};
use crate::admin::{access::origins::describe_origins, directory::Listing};
use crate::backend::{InstallRow, InstallState};
use crate::installs::{Definition, Install};
use crate::model::{Access, Millis, Result, index::Index, limits};
use std::fmt::Display;
use uuid::Uuid;

/// An install, as listings show it.
#[apply(crate::admin::report)]
pub struct InstallSummary {
    /// Its id.
    pub install_id: Uuid,
    /// Its tenant's id.
    pub tenant_id: Uuid,
    /// Its tenant's name.
    pub tenant_name: String,
    /// The extension's name.
    pub name: String,
    /// The extension's version.
    pub version: String,
    /// Where it is in its life.
    pub state: InstallState,
    /// The install that an upgrade has replaced it with.
    pub successor: Option<Uuid>,
    /// The component's SHA-256. Absent if the install is storage only or retired.
    pub component: Option<String>,
    /// When it was made.
    pub created_at: Millis,
}

/// The report of `installs`.
#[apply(crate::admin::report)]
pub struct InstallList {
    /// By tenant, and then oldest first. Retired ones are included.
    pub installs: Vec<InstallSummary>,
    /// Why each database that is left out could not be asked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub unreachable: Vec<String>,
}

/// The report of `show`.
#[apply(crate::admin::report)]
pub struct InstallDetails {
    /// What listings show.
    #[serde(flatten)]
    pub summary: InstallSummary,
    /// Its namespaces.
    pub grants: Vec<NamespaceGrant>,
    /// Present for a manifest in the platform's form.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub capabilities: Option<Vec<String>>,
    /// Present if it opens namespaces on first use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_use: Option<FirstUse>,
    /// The origins that its manifest or an operator names.
    pub origins: Vec<OriginGrant>,
    /// The paths that need no credential.
    pub public: PublicRoutes,
    /// Its queues of jobs.
    pub queues: Vec<Queue>,
    /// The version that `rollback` returns to.
    pub previous_version: Option<String>,
    /// Present if its manifest has `onUpgrade`.
    pub migration: Option<Migration>,
    /// The masks on its keys.
    pub masks: Vec<Mask>,
}

/// A namespace, and the access that its install has to it.
#[apply(crate::admin::report)]
pub struct NamespaceGrant {
    /// Its name.
    pub namespace: String,
    /// What the manifest asks for: some of `read` and `write`.
    pub asked: Vec<String>,
    /// The same, less what is revoked.
    pub granted: Vec<String>,
    /// Whether a schema checks its values.
    pub has_schema: bool,
    /// Its indexes.
    pub indexes: Vec<IndexSummary>,
    /// Its totals.
    pub totals: Vec<TotalSummary>,
    /// Whether it holds files.
    pub files: bool,
    /// Whether its values are encrypted.
    pub secret: bool,
}

/// An index, as the manifest declares it.
#[apply(crate::admin::report)]
pub struct IndexSummary {
    /// Its name.
    pub name: String,
    /// JSON Pointers into the value.
    pub fields: Vec<String>,
    /// Whether two records are kept from having the same values.
    pub unique: bool,
    /// The field whose elements each have an entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub each: Option<String>,
}

/// A total, as the manifest declares it.
#[apply(crate::admin::report)]
pub struct TotalSummary {
    /// Its name.
    pub name: String,
    /// JSON Pointers to the values that make a group.
    pub group_by: Vec<String>,
    /// JSON Pointers to the numbers that are added up.
    pub sum: Vec<String>,
}

/// What holds for the namespaces that an install has yet to open.
#[apply(crate::admin::report)]
pub struct FirstUse {
    /// How many it may have in all.
    pub max_namespaces: usize,
    /// Those that are secret.
    pub secret_namespaces: Vec<String>,
    /// Those to which access has been revoked already.
    pub withheld_in_advance: Vec<WithheldAccess>,
}

/// Access that is revoked to a namespace that is not open yet.
#[apply(crate::admin::report)]
pub struct WithheldAccess {
    /// Its name.
    pub namespace: String,
    /// Some of `read` and `write`.
    pub withheld: Vec<String>,
}

fn summary(row: &InstallRow, tenant_name: String) -> InstallSummary {
    InstallSummary {
        install_id: row.store.install,
        tenant_id: row.store.tenant,
        tenant_name,
        name: row.name.clone(),
        version: row.version.clone(),
        state: row.state,
        successor: row.successor,
        component: row.component.clone(),
        created_at: row.created_at,
    }
}

fn grants(install: &Install, definition: &Definition) -> Vec<NamespaceGrant> {
    let index = |Index { name, fields, unique, each, .. }: &Index| IndexSummary {
        name: name.clone(),
        fields: to_strings(fields),
        unique: *unique,
        each: each.as_ref().map(ToString::to_string),
    };
    let total = |Index { name, fields, sums, .. }: &Index| {
        Some(TotalSummary {
            name: name.clone(),
            group_by: to_strings(fields),
            sum: to_strings(sums.as_ref()?),
        })
    };
    let grants = install.grants.iter().map(|(space, granted)| NamespaceGrant {
        namespace: space.name.clone(),
        asked: to_strings(definition.asked(&space.name).unwrap_or_default().names()),
        granted: to_strings(granted.names()),
        has_schema: space.schema.is_some(),
        indexes: space
            .indexes
            .iter()
            .map(|it| &it.declared)
            .filter(|it| !it.is_total())
            .map(index)
            .collect(),
        totals: space.indexes.iter().filter_map(|it| total(&it.declared)).collect(),
        files: space.holds_files,
        secret: space.is_secret(),
    });
    grants.collect()
}

fn first_use(install: &Install, definition: &Definition) -> FirstUse {
    let is_unopened = |name: &str| install.grants.iter().all(|(it, _)| it.name != name);
    let withheld = install.row.overrides.withheld.iter();
    let withheld = withheld
        .filter(|(name, access)| is_unopened(name) && **access != Access::default())
        .map(|(name, access)| WithheldAccess {
            namespace: name.clone(),
            withheld: to_strings(access.names()),
        });
    FirstUse {
        max_namespaces: limits::NAMESPACES,
        secret_namespaces: to_strings(definition.secrets.keys()),
        withheld_in_advance: withheld.collect(),
    }
}

impl Admin {
    /// Lists one tenant's installs, or all.
    pub async fn installs(&self, tenant: Option<&str>) -> Result<InstallList> {
        let tenant = match tenant {
            Some(tenant) => Some(self.tenant_id(tenant).await?),
            None => None,
        };
        let Listing { items, unreachable } = self.install_rows(tenant).await?;
        Ok(InstallList {
            installs: self.summarise(&items).await?,
            unreachable: unreachable.reasons(),
        })
    }

    pub(in crate::admin) async fn summarise(
        &self,
        rows: &[InstallRow],
    ) -> Result<Vec<InstallSummary>> {
        let tenants = rows.iter().map(|row| row.store.tenant).collect();
        let names = self.tenant_names(tenants).await?;
        Ok(rows.iter().map(|row| summary(row, names.of(row.store.tenant))).collect())
    }

    /// Shows an install with its grants, origins and masks.
    pub async fn show(&self, install: impl Display) -> Result<InstallDetails> {
        let id = self.install_id(install).await?;
        let mut reader = self.reader_of(id).await?;
        let (install, definition) = self.load(&mut reader, id).await?;
        let store = install.row.store;
        let masks = reader.masks_in_store(store.tenant, store.scope).await?;
        let previous_version = reader.previous(id).await?.map(|it| it.version);
        drop(reader);
        let queue = definition.on_upgrade.as_deref().filter(|_| install.row.successor.is_none());
        let names = self.tenant_names([store.tenant].into()).await?;
        let capabilities = definition.capabilities.as_ref();
        Ok(InstallDetails {
            summary: summary(&install.row, names.of(store.tenant)),
            grants: grants(&install, &definition),
            capabilities: capabilities.map(|all| to_strings(all.iter().map(|it| it.name()))),
            first_use: definition.opens_on_first_use().then(|| first_use(&install, &definition)),
            origins: describe_origins(&install.origins),
            public: PublicRoutes::of(&install),
            queues: definition.jobs.queues.clone(),
            previous_version,
            migration: self.migration(id, queue).await?,
            masks: masks.into_iter().map(|row| Mask::new(row, &names)).collect(),
        })
    }
}
