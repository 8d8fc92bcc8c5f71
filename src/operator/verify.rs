//! Checking a tenant's stored data, its secrets included.

use super::Operator;
use crate::{
    backend::Finding,
    installs::Definition,
    model::{Result, ScopeId, secret::Vault},
};
use uuid::Uuid;

impl Operator {
    /// What is wrong with a tenant's data. A secret is decrypted if this host has its key.
    pub async fn verify(&self, tenant: Uuid, repair: bool) -> Result<Vec<Finding>> {
        let bindings =
            |vaults: &[(ScopeId, Vault)]| Vec::from_iter(vaults.iter().map(|it| it.1.binding));
        loop {
            let vaults = self.vaults(tenant).await?;
            let findings =
                self.database.verify(tenant, &vaults, repair.then_some(&self.actor)).await?;
            // An upgrade may have made a namespace secret or plain meanwhile.
            if findings.is_empty() || bindings(&vaults) == bindings(&self.vaults(tenant).await?) {
                return Ok(findings);
            }
        }
    }

    /// Each secret namespace's store and vault. This needs no scope's row, which may be damaged.
    async fn vaults(&self, tenant: Uuid) -> Result<Vec<(ScopeId, Vault)>> {
        let mut vaults = Vec::new();
        for (store, text) in
            self.database.reader().await?.installs_with_secrets(Some(tenant)).await?
        {
            let definition = Definition::from_text(&text)?;
            for name in definition.secrets.keys() {
                let vault = definition.vault(self.installs.keys(), tenant, name);
                vaults.extend(vault.map(|vault| (store.scope, vault)));
            }
        }
        Ok(vaults)
    }
}
