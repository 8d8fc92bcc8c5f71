//! `tenant …`

use super::{
    options::Globals,
    output::{Report, table},
    transfer::{Destination, Origin},
};
use crate::{
    model::text::quoted,
    operator::{Purge, transfer::LapsedMask},
};
use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use uuid::Uuid;

#[derive(Subcommand)]
pub enum Verb {
    /// Create a tenant
    Create {
        /// A unique name
        name: String,
        /// The id that the platform already uses for it
        #[arg(long, value_name = "UUID")]
        id: Option<Uuid>,
    },
    /// List tenants
    List,
    /// Erase a tenant, at once and for good
    Delete {
        /// A name or a UUID
        tenant: String,
        /// Erase its installs and their records too
        #[arg(long)]
        purge: bool,
        /// As --purge, and erase masked records too
        #[arg(long)]
        force: bool,
    },
    /// Write a tenant with its installs, components, grants, quotas, tokens and masks as JSON Lines
    Export {
        /// A name or a UUID
        tenant: String,
        #[command(flatten)]
        to: Destination,
    },
    /// Create a tenant from its export; all or nothing
    Import(Origin),
}

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = match self {
            Self::Create { .. } | Self::Import(_) => globals.creating_operator().await?,
            _ => globals.operator().await?,
        };
        Ok(match self {
            Self::Create { name, id } => {
                let tenant = operator.create_tenant(&name, id).await?;
                Report::new(json!(tenant), format!("Created tenant {name}: {}", tenant.tenant_id))
            }
            Self::List => {
                let listed = json!(operator.list_tenants().await?);
                let columns =
                    [("TENANT", "/tenantId"), ("NAME", "/name"), ("CREATED", "/createdAt")];
                Report::new(&listed, table(&listed["tenants"], &columns))
            }
            Self::Delete { tenant, purge, force } => {
                let tenant = operator.tenant(&tenant).await?;
                operator.delete_tenant(tenant.tenant_id, Purge::from_flags(purge, force)).await?;
                Report::new(json!(tenant), format!("Deleted tenant {}", tenant.name))
            }
            Self::Export { tenant, to } => {
                let tenant = operator.tenant(&tenant).await?;
                to.write(async |masks, out| operator.export_tenant(tenant, masks, out).await)
                    .await?
            }
            Self::Import(from) => {
                let done = operator.import_tenant(from.open()?, from.force).await;
                let done = done.map_err(|it| from.blame(it))?;
                let mut text =
                    format!("Imported tenant {} with {} records", done.name, done.records);
                text.extend(done.lapsed_masks.iter().map(describe_lapse));
                Report::new(json!(done), text)
            }
        })
    }
}

fn describe_lapse(LapsedMask { slug, install_id, namespace, key, .. }: &LapsedMask) -> String {
    format!(
        "\nThe mask on {namespace}/{} of install {install_id} has lapsed: request {slug} is withdrawn",
        quoted(key)
    )
}
