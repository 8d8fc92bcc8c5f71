//! Checking a tenant's stored data, its secrets included.

use crate::admin::{Admin, PlacedTenant};
use crate::backend::{Finding, Secrecy};
use crate::installs::Definition;
use crate::model::{Error, Result};
use uuid::Uuid;

/// The report of `verify`.
#[apply(crate::admin::report)]
pub struct Verified {
    /// Whether nothing is wrong, or all that was has been repaired.
    pub ok: bool,
    /// How many tenants were checked.
    pub tenants: usize,
    /// What was wrong.
    pub findings: Vec<Difference>,
}

/// Something that is not as the store's invariants demand.
#[apply(crate::admin::report)]
pub struct Difference {
    /// The tenant's id.
    pub tenant_id: Uuid,
    /// The tenant's name.
    pub tenant_name: String,
    /// The install, if it is about one.
    pub install_id: Option<Uuid>,
    /// The namespace, if it is about one.
    pub namespace: Option<String>,
    /// What is wrong.
    pub problem: String,
    /// Whether this run has mended it.
    pub repaired: bool,
}

#[apply(crate::admin::options)]
pub(crate) struct Verify {
    /// Only this tenant; a name or a UUID.
    #[arg(long)]
    pub tenant: Option<String>,
    /// Set wrong counters to what the records add up to, and rebuild wrong index entries.
    #[arg(long)]
    #[serde(default)]
    pub repair: bool,
}

impl Admin {
    /// Recounts usage and checks the store's invariants, for one tenant or all.
    pub async fn verify(&self, only: Option<&str>, repair: bool) -> Result<Verified> {
        let (tenants, mut findings) = (self.one_or_all_tenants(only).await?, Vec::new());
        for (done, PlacedTenant { tenant, copies, .. }) in tenants.iter().enumerate() {
            (self.progress)(done as u64, tenants.len() as u64);
            let (tenant_id, tenant_name) = (tenant.tenant_id, &tenant.name);
            let whole = |error: Error| Difference {
                tenant_id,
                tenant_name: tenant_name.clone(),
                install_id: None,
                namespace: None,
                problem: error
                    .cause()
                    .map_or(error.to_string(), |cause| format!("{error}: {cause}")),
                repaired: false,
            };
            // A tenant that cannot be checked is a finding, and the others are checked all the same.
            let found = match self.examine(tenant_id, repair).await {
                Ok(found) => found,
                Err(error) => {
                    findings.push(whole(error));
                    continue;
                }
            };
            for Finding { install_id, namespace, problem, repaired, .. } in found {
                let tenant_name = tenant_name.clone();
                findings.push(Difference {
                    tenant_id,
                    tenant_name,
                    install_id,
                    namespace,
                    problem,
                    repaired,
                });
            }
            if !copies.is_empty() {
                findings.extend(self.check_other_copies(tenant_id, copies).await.err().map(whole));
            }
        }
        Ok(Verified { ok: findings.iter().all(|it| it.repaired), tenants: tenants.len(), findings })
    }

    /// What is wrong with a tenant's data. A secret is decrypted if this host has its key.
    async fn examine(&self, tenant: Uuid, repair: bool) -> Result<Vec<Finding>> {
        let bindings = |vaults: &[Secrecy]| {
            Vec::from_iter(vaults.iter().map(|it| (it.vault.binding, it.is_converting)))
        };
        loop {
            let vaults = self.vaults(tenant).await?;
            let findings = self
                .databases
                .of(tenant)
                .await?
                .verify(tenant, &vaults, repair.then_some(&self.actor))
                .await?;
            // An upgrade may have made a namespace secret or plain meanwhile.
            if findings.is_empty() || bindings(&vaults) == bindings(&self.vaults(tenant).await?) {
                return Ok(findings);
            }
        }
    }

    /// The namespaces with encrypted values. This needs no scope's row, which may be damaged.
    async fn vaults(&self, tenant: Uuid) -> Result<Vec<Secrecy>> {
        let mut vaults = Vec::new();
        for (store, text) in
            self.databases.reader(tenant).await?.installs_with_secrets(Some(tenant)).await?
        {
            let definition = Definition::from_text(&text)?;
            for name in definition.secrets.keys().chain(definition.converting.keys()) {
                let vault = definition.any_vault(self.installs.keys(), tenant, name);
                let is_converting = definition.converting.contains_key(name);
                vaults.extend(vault.map(|vault| Secrecy {
                    store: store.scope,
                    vault,
                    is_converting,
                }));
            }
        }
        Ok(vaults)
    }
}
