//! `secret new-key|status|rotate`

use crate::admin::KeyReport;
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, progress, table};
use crate::model::secret::{KEYS_VARIABLE, new_key};
use anyhow::Result;
use clap::Subcommand;
use serde_json::json;

#[derive(Subcommand)]
pub enum Verb {
    /// Print a new key for ALGA_SECRET_KEYS, which lists keys with commas between; the first encrypts
    NewKey,
    /// Show how many secrets each key of ALGA_SECRET_KEYS encrypts, and those that none decrypts
    Status,
    /// Re-encrypt every secret under the first key; safe on a live database, and safe to repeat
    Rotate,
}

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        if matches!(self, Self::NewKey) {
            let key = new_key()?;
            return Ok(Report::new(json!({"key": key}), key));
        }
        let admin = globals.admin().await?;
        let _spinner = progress(None, "{spinner} reading the secrets ({elapsed})");
        let report = match self {
            Self::Rotate => admin.rotate_secrets().await?,
            _ => admin.secret_status().await?,
        };
        let done = report.reencrypted.map(|count| format!("Re-encrypted {count} values\n"));
        let text = done.unwrap_or_default() + &describe(&report);
        Ok(Report::new(&report, text).failing_if(!report.ok))
    }
}

fn describe(report: &KeyReport) -> String {
    let mut text = table(&report.keys, "key=position id values");
    text += &format!("Databases checked: {}.\n", report.databases.join(", "));
    for name in &report.unchecked {
        text += &format!(
            "Tenants have moved to the database {name}, which was not checked and may need any key; \
             give its URL, as ALGA_DATABASE_URL_{}, and run this again.\n",
            name.to_uppercase()
        );
    }
    for key in report.keys.iter().skip(1).filter(|_| report.unchecked.is_empty()) {
        let advice = match key.needed {
            true => {
                "is still needed; put key 1 first on every host, then run `alga-host secret rotate`"
            }
            false => {
                "is no longer needed in those databases, except to read older exports and backups"
            }
        };
        text += &format!("Key {} {advice}.\n", key.position);
    }
    if report.unreadable > 0 {
        text += &format!("\nNo key of {KEYS_VARIABLE} decrypts {} values:\n", report.unreadable);
        text += &table(&report.first_unreadable, "install=installId namespace problem");
    }
    text
}
