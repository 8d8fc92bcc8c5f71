//! `tenant …`

use super::naming::OneTenant;
use super::transfer::{Destination, Input};
use crate::admin::{
    Admin, Erase, LapsedMask, MoveOrder, MoveStage, NewTenant, OldCopy, RecoverOptions,
    transfer::ImportTenant,
};
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, Tally, remark, table};
use crate::{host::MAIN, model::text::quoted};
use anyhow::Result;
use clap::{Args, Subcommand};

/// A tenant, and the options of what is done to it.
#[derive(Args)]
pub struct With<Options: Args> {
    #[command(flatten)]
    one: OneTenant,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
pub enum Verb {
    /// Create a tenant
    Create(NewTenant),
    /// List tenants
    List,
    /// Erase a tenant, at once and for good
    Delete(With<Erase>),
    /// Write a tenant with its installs, components, grants, quotas, tokens and masks as JSON Lines
    Export(With<Destination>),
    /// Create a tenant from its export; all or nothing
    Import {
        #[command(flatten)]
        from: Input,
        #[command(flatten)]
        options: ImportTenant,
    },
    /// Move a tenant to another database while it is in use; can be run again
    Move {
        #[command(flatten)]
        one: OneTenant,
        #[command(flatten)]
        order: Option<MoveOrder>,
        /// Undo a move that has not switched, and erase its unfinished copy
        #[arg(long)]
        abort: bool,
    },
    /// Erase the old copy that a move has left
    EraseCopy(With<OldCopy>),
    /// Get back to one served copy after a restore, with the writes that only the others have
    Recover(With<RecoverOptions>),
}

pub async fn run(globals: &Globals, verb: Verb) -> Result<Report> {
    let admin = match verb {
        Verb::Create(_) | Verb::Import { .. } | Verb::Move { abort: false, .. } => {
            globals.creating_admin().await?
        }
        _ => globals.admin().await?,
    };
    Ok(match verb {
        Verb::Create(NewTenant { name, id, on }) => {
            let tenant = admin.on(on.as_deref()).create_tenant(&name, id).await?;
            Report::new(&tenant, format!("Created tenant {name}: {}", tenant.tenant_id))
        }
        Verb::List => {
            let listed = admin.tenants().await?;
            let is_spread =
                listed.tenants.iter().any(|it| it.database != MAIN || !it.copies.is_empty());
            let places = if is_spread { " database movingTo copies" } else { "" };
            let columns = format!("tenant=tenantId name created=createdAt{places}");
            Report::new(&listed, table(&listed.tenants, &columns))
        }
        Verb::Delete(With { one, options }) => {
            let tenant = admin.delete_tenant(one.tenant, options.purge()?).await?;
            Report::new(&tenant, format!("Deleted tenant {}", tenant.name))
        }
        Verb::Export(With { one, options: to }) => {
            to.write(async |masks, out| admin.export_tenant(one.tenant, masks, out).await).await?
        }
        Verb::Import { from, options: ImportTenant { on, force } } => {
            let done = admin.on(on.as_deref()).import_tenant(from.open()?, force).await;
            let done = done.map_err(|it| from.blame(it))?;
            let mut text = format!("Imported tenant {} with {} records", done.name, done.records);
            text.extend(done.lapsed_masks.iter().map(describe_lapse));
            Report::new(done, text)
        }
        Verb::Move { one, order: Some(order), abort: false } => {
            move_tenant(&admin, &one.tenant, &order).await?
        }
        Verb::Move { one: OneTenant { tenant }, .. } => {
            let text = format!("The move is undone; {tenant} stays where it is");
            Report::new(admin.abort_move(tenant).await?, text)
        }
        Verb::EraseCopy(With { one: OneTenant { tenant }, options }) => {
            let text = format!("Erased the old copy of {tenant} in {}", options.on);
            Report::new(admin.erase_old_copy(tenant, &options).await?, text)
        }
        Verb::Recover(With { one: OneTenant { tenant }, options }) => {
            let done = admin.recover_tenant(&tenant, &options).await?;
            let (on, count) = (&done.on, done.carried_over);
            let mut text = format!(
                "{tenant} is served from {on}; {count} keys were carried over from other copies"
            );
            text.extend(done.left_behind.iter().map(|it| format!("\nStill only in {it}")));
            Report::new(done, text)
        }
    })
}

async fn move_tenant(admin: &Admin, tenant: &str, order: &MoveOrder) -> Result<Report> {
    let (copying, comparing) =
        (Tally::new("copying", "records"), Tally::new("comparing", "records"));
    let watcher = |stage, done, all| match stage {
        MoveStage::Copying => copying.show(done, all),
        MoveStage::Comparing => comparing.show(done, all),
        MoveStage::Switching => remark("switching"),
    };
    let moved = admin.move_tenant(tenant, &order.to, &order.options(), watcher).await?;
    let text = match &moved.from {
        None => format!("{tenant} lives in {} already", moved.to),
        Some(from) => format!(
            "Moved {tenant} with {} records to {}; calls waited for up to {} ms\n\
             Its old copy stays until: alga-host tenant erase-copy {} --on {from}",
            moved.records, moved.to, moved.pause_ms, moved.tenant_id
        ),
    };
    Ok(Report::new(moved, text))
}

fn describe_lapse(LapsedMask { slug, install_id, namespace, key, .. }: &LapsedMask) -> String {
    format!(
        "\nThe mask on {namespace}/{} of install {install_id} has lapsed: request {slug} is withdrawn",
        quoted(key)
    )
}
