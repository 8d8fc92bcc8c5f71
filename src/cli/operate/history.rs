//! `revert` and `history`.

use super::naming::One;
use crate::admin::{Admin, OneKey, RevertOptions, Reverted};
use crate::cli::terminal::output::{Report, table};
use anyhow::Result;
use clap::{Args, Subcommand};

#[derive(Args)]
pub struct Revert {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    options: RevertOptions,
}

pub async fn revert(admin: Admin, Revert { one, options }: Revert) -> Result<Report> {
    let report = admin.revert(one.install, &options).await?;
    let Reverted { reverted, changes, skipped_count, reasons, without_history, request_id, .. } =
        &report;
    // Those that were done are many, and matter less than those that were not.
    let listed = Vec::from_iter(changes.iter().filter(|_| options.dry_run).chain(reasons));
    let mut text =
        if listed.is_empty() { String::new() } else { table(listed, "namespace key outcome") };
    text += &match request_id {
        Some(id) => format!(
            "Reverted {reverted} keys, and skipped {skipped_count}; --request {id} undoes this"
        ),
        None => format!(
            "Nothing was changed. It would revert {reverted} keys, and skip {skipped_count}"
        ),
    };
    if !without_history.is_empty() {
        text += &format!(
            "\nThese namespaces keep no history, and stay as they are: {}",
            without_history.join(", ")
        );
    }
    Ok(Report::new(&report, text))
}

#[derive(Subcommand)]
pub enum Verb {
    /// Erase a key's earlier values for good; `storage history` lists them
    Erase {
        #[command(flatten)]
        one: One,
        #[command(flatten)]
        key: OneKey,
    },
}

pub async fn run(admin: Admin, Verb::Erase { one, key }: Verb) -> Result<Report> {
    let report = admin.erase_history(one.install, &key.namespace, &key.key).await?;
    Ok(Report::new(&report, format!("Erased {} changes of the key", report.erased)))
}
