use super::imports::IS_WHOLE;
use crate::backend::driver::{Connection, Row, from_row, params};
use crate::backend::{locked::Locked, tables::SCOPED};
use crate::model::{Millis, Result};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

/// One customer, whose installs share a quota.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Tenant {
    /// Its id.
    pub tenant_id: Uuid,
    /// Unique, and never a UUID.
    pub name: String,
    /// When it was created.
    pub created_at: Millis,
}

const TENANTS: &str = "SELECT tenant_id, name, created_at FROM alga.tenants";

fn read_tenant(row: &mut Row) -> Result<Tenant> {
    Ok(from_row! { row => Tenant { tenant_id, name, created_at } })
}

impl Connection {
    pub async fn tenants(&mut self) -> Result<Vec<Tenant>> {
        self.all(&format!("{TENANTS} WHERE {IS_WHOLE} ORDER BY name"), &[], read_tenant).await
    }

    pub async fn tenant(&mut self, name_or_id: &str) -> Result<Option<Tenant>> {
        let sql = format!("{TENANTS} WHERE (name = $1 OR tenant_id = $2) AND {IS_WHOLE}");
        self.first(&sql, &params![name_or_id, name_or_id.parse::<Uuid>().ok()], read_tenant).await
    }
}

impl Locked {
    /// Says whether the name and the id were free.
    pub async fn add_tenant(&mut self, name: &str, created_at: Millis) -> Result<bool> {
        let sql = "INSERT INTO alga.tenants (tenant_id, name, created_at, swept_at) VALUES ($1, $2, $3, 0) \
                   ON CONFLICT DO NOTHING RETURNING 1";
        let params = params![self.tenant, name, created_at];
        let added = self.exists(sql, &params).await?;
        if added {
            self.add_tenant_scope().await?;
        }
        Ok(added)
    }

    /// Says whether the name was free.
    pub async fn rename_tenant(&mut self, name: &str) -> Result<bool> {
        let sql = "UPDATE alga.tenants SET name = $2 WHERE tenant_id = $1 \
                   AND NOT EXISTS (SELECT 1 FROM alga.tenants WHERE name = $2) RETURNING 1";
        let params = params![self.tenant, name];
        self.exists(sql, &params).await
    }

    /// Erases what is left of the tenant, but for the journal of operators' actions on it as a whole.
    pub async fn erase_tenant(&mut self) -> Result<()> {
        let params = params![self.tenant];
        for table in SCOPED.map(|it| it.name).into_iter().chain(["scopes", "installs", "tenants"]) {
            let spared = match table {
                "journal" => "AND scope_id <> 0",
                // Always true, but it lets Postgres find the rows by their tenant.
                "entries" => "AND entry IS NOT NULL",
                _ => "",
            };
            self.run(&format!("DELETE FROM alga.{table} WHERE tenant_id = $1 {spared}"), &params)
                .await?;
        }
        let sql = "UPDATE alga.mask_notes SET note = '' WHERE tenant_id = $1 AND note <> ''";
        self.run(sql, &params).await?;
        self.run("UPDATE alga.imports SET phase = 'discarded' WHERE tenant_id = $1", &params).await
    }
}
