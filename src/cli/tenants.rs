//! `tenant …`

use super::{
    moves::{EraseCopy, Move, Recover},
    options::Globals,
    output::{Report, table},
    transfer::{Destination, Origin},
};
use crate::{
    backend::MAIN,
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
        /// The database that it is to live in: eu for ALGA_DATABASE_URL_EU [default: main]
        #[arg(long, value_name = "DATABASE")]
        on: Option<String>,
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
        /// Erase masked records too
        #[arg(long, requires = "purge")]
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
    Import {
        #[command(flatten)]
        from: Origin,
        /// The database that it is to live in: eu for ALGA_DATABASE_URL_EU [default: main]
        #[arg(long, value_name = "DATABASE")]
        on: Option<String>,
    },
    /// Move a tenant to another database while it is in use; can be run again
    Move(Move),
    /// Erase the old copy that a move has left
    EraseCopy(EraseCopy),
    /// Get back to one served copy after a restore, with the writes that only the others have
    Recover(Recover),
}

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = match &self {
            Self::Create { .. } | Self::Import { .. } => globals.creating_operator().await?,
            Self::Move(verb) if verb.has_target() => globals.creating_operator().await?,
            _ => globals.operator().await?,
        };
        Ok(match self {
            Self::Move(verb) => verb.run(&operator).await?,
            Self::EraseCopy(verb) => verb.run(&operator).await?,
            Self::Recover(verb) => verb.run(&operator).await?,
            Self::Create { name, id, on } => {
                let tenant = operator.create_tenant(&name, id, on.as_deref()).await?;
                Report::new(json!(tenant), format!("Created tenant {name}: {}", tenant.tenant_id))
            }
            Self::List => {
                let listed = operator.list_tenants().await?;
                let mut columns =
                    vec![("TENANT", "/tenantId"), ("NAME", "/name"), ("CREATED", "/createdAt")];
                if listed.tenants.iter().any(|it| it.database != MAIN || !it.copies.is_empty()) {
                    columns.extend([
                        ("DATABASE", "/database"),
                        ("MOVING TO", "/movingTo"),
                        ("COPIES", "/copies"),
                    ]);
                }
                let listed = json!(listed);
                Report::listing(&listed, table(&listed["tenants"], &columns))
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
            Self::Import { from, on } => {
                let done = operator.import_tenant(from.open()?, on.as_deref(), from.force).await;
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
