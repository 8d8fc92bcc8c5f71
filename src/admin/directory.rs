//! Who lives where: tenants and installs, over all databases.

use super::Admin;
use crate::backend::{Connection, InstallRow, Reachable, Subject, Tenant, Unreachable};
use crate::model::{Error, Residence, Result, text::quoted, values::names::check_label};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use uuid::Uuid;

/// What the databases that answer have.
pub(crate) struct Listing<T> {
    pub items: Vec<T>,
    pub unreachable: Unreachable,
}

impl<T> Listing<T> {
    /// For work that must leave nobody out.
    pub(crate) fn whole(self) -> Result<Vec<T>> {
        self.unreachable.check_none().map(|()| self.items)
    }
}

/// The report of `tenant list`.
#[apply(crate::admin::report)]
pub struct TenantList {
    /// By name.
    pub tenants: Vec<PlacedTenant>,
    /// Why each database that is left out could not be asked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub unreachable: Vec<String>,
}

/// A tenant, and where it is.
#[apply(crate::admin::report)]
pub struct PlacedTenant {
    /// Its id and its name.
    #[serde(flatten)]
    pub tenant: Tenant,
    /// Where it lives. If no database that answers serves it, this is where a copy says that it does.
    pub database: String,
    /// The target of a move that has begun, and has neither switched nor been aborted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moving_to: Option<String>,
    /// The other databases that have a copy of it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub copies: Vec<String>,
}

#[apply(crate::admin::options)]
pub(crate) struct OnlyTenant {
    /// Only this tenant; a name or a UUID.
    #[arg(long)]
    pub tenant: Option<String>,
}

pub(super) struct TenantNames(BTreeMap<Uuid, String>);

impl TenantNames {
    /// A tenant that has just been deleted has only its id.
    pub(crate) fn of(&self, tenant: Uuid) -> String {
        self.0.get(&tenant).cloned().unwrap_or_else(|| tenant.to_string())
    }
}

impl Connection {
    /// The tenants that this database has only a copy of.
    pub(super) async fn unserved_tenants(&mut self) -> Result<BTreeSet<Uuid>> {
        let unsettled = self.unsettled_tenants().await?.into_iter();
        Ok(unsettled.filter(|(_, it)| !it.placement.is_served()).map(|(id, _)| id).collect())
    }
}

impl Admin {
    /// Finds a tenant.
    pub async fn tenant(&self, tenant: impl Display) -> Result<Tenant> {
        let name_or_id = &tenant.to_string();
        check_label("tenant", name_or_id)?;
        let tenant =
            self.find_tenant(name_or_id).await?.ok_or_else(|| unknown_tenant(name_or_id))?;
        self.finish_stalled_import(Subject::Tenant(tenant.tenant_id)).await;
        Ok(tenant)
    }

    pub(super) async fn tenant_id(&self, tenant: impl Display) -> Result<Uuid> {
        Ok(self.tenant(tenant).await?.tenant_id)
    }

    /// As [`Self::tenant`], also if none of its copies can be served.
    pub(super) async fn tenant_with_any_copy(&self, name_or_id: &str) -> Result<Tenant> {
        check_label("tenant", name_or_id)?;
        self.find_any_copy(name_or_id).await?.ok_or_else(|| unknown_tenant(name_or_id))
    }

    pub(crate) async fn find_tenant(&self, name_or_id: &str) -> Result<Option<Tenant>> {
        let Ok(id) = name_or_id.parse() else { return self.find_any_copy(name_or_id).await };
        let Some(home) = self.databases.find(Subject::Tenant(id)).await? else { return Ok(None) };
        home.database.reader().await?.tenant(name_or_id).await
    }

    async fn find_any_copy(&self, name_or_id: &str) -> Result<Option<Tenant>> {
        let reachable = self.databases.reachable().await?;
        let found = tenants_named(&reachable, name_or_id).await?;
        if found.is_empty() {
            reachable.others.check_none()?;
        } else if found.len() > 1 {
            let ids: Vec<_> = found.keys().map(Uuid::to_string).collect();
            let message = format!("several databases have a tenant {}", quoted(name_or_id));
            return Err(
                Error::invalid("tenant", message).hint(&format!("name one of {}", ids.join(", ")))
            );
        }
        Ok(found.into_values().next())
    }

    /// The tenant that is named, or else all of them.
    pub(super) async fn one_or_all_tenants(&self, only: Option<&str>) -> Result<Vec<PlacedTenant>> {
        let Some(name_or_id) = only else {
            let mut all = self.placed_tenants().await?.whole()?;
            // An old copy may lead to a database that this host does not know.
            all.retain(|it| self.databases.named(&it.database).is_ok());
            return Ok(all);
        };
        let (tenant, mut copies) = (self.tenant_with_any_copy(name_or_id).await?, Vec::new());
        for database in self.databases.reachable().await?.databases {
            let copy = database.reader().await?.residence(tenant.tenant_id).await?;
            copies.extend(copy.map(|it| (database.name.clone(), it)));
        }
        Ok(vec![place((tenant, copies))])
    }

    /// The names of at least these tenants.
    pub(super) async fn tenant_names(&self, ids: BTreeSet<Uuid>) -> Result<TenantNames> {
        let tenants = match ids.first() {
            None => Vec::new(),
            Some(id) if ids.len() == 1 => Vec::from_iter(self.find_tenant(&id.to_string()).await?),
            Some(_) => self.placed_tenants().await?.items.into_iter().map(|it| it.tenant).collect(),
        };
        Ok(TenantNames(tenants.into_iter().map(|it| (it.tenant_id, it.name)).collect()))
    }

    /// Lists the tenants.
    pub async fn tenants(&self) -> Result<TenantList> {
        let Listing { items, unreachable } = self.placed_tenants().await?;
        Ok(TenantList { tenants: items, unreachable: unreachable.reasons() })
    }

    async fn placed_tenants(&self) -> Result<Listing<PlacedTenant>> {
        let Reachable { databases, others } = self.databases.reachable().await?;
        let mut copies = BTreeMap::<_, (Tenant, Vec<_>)>::new();
        for database in &databases {
            let mut reader = database.reader().await?;
            let (tenants, mut unsettled) =
                (reader.tenants().await?, reader.unsettled_tenants().await?);
            for tenant in tenants {
                let copy = (
                    database.name.clone(),
                    unsettled.remove(&tenant.tenant_id).unwrap_or_default(),
                );
                copies
                    .entry((tenant.name.clone(), tenant.tenant_id))
                    .or_insert((tenant, Vec::new()))
                    .1
                    .push(copy);
            }
        }
        Ok(Listing { items: copies.into_values().map(place).collect(), unreachable: others })
    }

    /// One tenant's installs or everybody's, by tenant and then by age.
    pub(super) async fn install_rows(&self, tenant: Option<Uuid>) -> Result<Listing<InstallRow>> {
        if let Some(tenant) = tenant {
            let items = self.databases.reader(tenant).await?.installs(Some(tenant)).await?;
            return Ok(Listing { items, unreachable: Unreachable::default() });
        }
        let Reachable { databases, others } = self.databases.reachable().await?;
        let (mut by_tenant, mut elsewhere) = (BTreeMap::new(), BTreeSet::new());
        for database in &databases {
            let mut reader = database.reader().await?;
            let (rows, unserved) = (reader.installs(None).await?, reader.unserved_tenants().await?);
            let of_tenants = rows.chunk_by(|a, b| a.store.tenant == b.store.tenant);
            let served = of_tenants.filter(|rows| !unserved.contains(&rows[0].store.tenant));
            by_tenant.extend(served.map(|rows| (rows[0].store.tenant, rows.to_vec())));
            elsewhere.extend(unserved);
        }
        // One that has moved between two of those reads was served in neither.
        let mut unreachable = others;
        elsewhere.retain(|tenant| !by_tenant.contains_key(tenant));
        for tenant in elsewhere {
            // The listing is incomplete anyway, and each search would wait for the silent database.
            if !unreachable.0.is_empty() {
                break;
            }
            match self.databases.find(Subject::Tenant(tenant)).await {
                Ok(Some(home)) => {
                    drop(by_tenant.insert(
                        tenant,
                        home.database.reader().await?.installs(Some(tenant)).await?,
                    ))
                }
                Ok(None) => {}
                Err(error) => unreachable.0.push(error),
            }
        }
        Ok(Listing { items: by_tenant.into_values().flatten().collect(), unreachable })
    }
}

fn unknown_tenant(name_or_id: &str) -> Error {
    Error::not_found(format!("there is no tenant {}", quoted(name_or_id)))
        .hint("see `alga-host tenant list`, or create it with `alga-host tenant create`")
}

pub(super) async fn tenants_named(
    reachable: &Reachable,
    name_or_id: &str,
) -> Result<BTreeMap<Uuid, Tenant>> {
    let mut found = BTreeMap::new();
    for database in &reachable.databases {
        found.extend(
            database.reader().await?.tenant(name_or_id).await?.map(|it| (it.tenant_id, it)),
        );
    }
    Ok(found)
}

/// Works out where a tenant lives from what each database says of its copy.
fn place((tenant, mut copies): (Tenant, Vec<(String, Residence)>)) -> PlacedTenant {
    copies.sort_by_key(|(_, it)| (it.generation, it.placement.is_served()));
    let (database, moving_to) = match copies.pop_if(|(_, it)| it.placement.is_served()) {
        Some((name, it)) => (Some(name), it.peer),
        None => (copies.last().and_then(|(_, latest)| latest.peer.clone()), None),
    };
    let (database, copies) =
        (database.unwrap_or_default(), copies.into_iter().map(|(name, _)| name));
    PlacedTenant {
        tenant,
        copies: copies.filter(|it| *it != database).collect(),
        database,
        moving_to,
    }
}
