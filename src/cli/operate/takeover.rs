//! `takeover`.

use crate::admin::Tenant;
use crate::admin::transfer::{self, Counts, Notice, TakenOver};
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, Tally, table};
use crate::model::Error;
use anyhow::Result;
use clap::Args;
use parking_lot::Mutex;
use serde_json::json;

/// Standard error gets every notice as it comes; the JSON document has to keep them until the end.
const NOTICES_IN_JSON: usize = 1000;
const COLUMNS: &str = "install=installId tenant taken unchanged expired kept refused gone pruned";

#[derive(Args)]
pub struct Takeover {
    // Not parsed by clap, which would print a URL that was put here by mistake.
    /// Installs that have the same ids here as on the platform; each a UUID, the start of one, or TENANT/EXTENSION-NAME
    #[arg(value_name = "INSTALL", required_unless_present = "all", conflicts_with = "all")]
    installs: Vec<String>,
    /// Every install that has rows
    #[arg(long)]
    all: bool,
    /// The platform's Postgres or Citus database, or a standby. It is only read. Other users of this machine can see a flag, so give a password by the variable
    #[arg(long, env = "ALGA_PLATFORM_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    from: String,
    /// Report what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete records that an earlier takeover brought, that the source no longer has, and that nobody has written here
    #[arg(long)]
    prune: bool,
}

impl Takeover {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        // A URL has slashes too, and an error about such an install would show its password.
        if self.installs.iter().any(|it| it.contains([':', '='])) {
            let message =
                "an INSTALL must be a UUID here, if its name has a colon or an equals sign";
            return Err(Error::invalid("install", message).hint("give the URL with --from").into());
        }
        let (admin, mut ids) = (globals.admin().await?, Vec::new());
        for name in &self.installs {
            ids.push(admin.install_id(name).await?);
        }
        let (tally, notices) = (Tally::new("taking over", "records"), Mutex::new(Vec::new()));
        let notify = |notice: &Notice| {
            let Notice { outcome, install_id, namespace, key, why, .. } = notice;
            tally.remark(&format!("{outcome}: {install_id} {namespace:?} {key:?}: {why}"));
            let mut notices = notices.lock();
            if notices.len() < NOTICES_IN_JSON {
                notices.push(notice.clone());
            }
        };
        let takeover = transfer::Takeover {
            installs: (!self.all).then_some(&ids),
            dry_run: self.dry_run,
            prune: self.prune,
            progress: &|done, all| tally.show(done, all),
            notify: &notify,
        };
        let installs = admin.take_over(&self.from, &takeover).await?;
        let tenants =
            Vec::from_iter(admin.tenants().await?.tenants.into_iter().map(|it| it.tenant));
        Ok(self.report(&installs, &tenants, &notices.lock()))
    }

    fn report(&self, installs: &[TakenOver], tenants: &[Tenant], notices: &[Notice]) -> Report {
        let total = Counts::total(installs);
        let Counts { taken, renumbered, refused, .. } = total;
        let rows = installs.iter().map(|install| {
            let tenant = tenants.iter().find(|it| it.tenant_id == install.tenant_id);
            let mut row = json!(install);
            row["tenant"] = tenant.map_or(json!(install.tenant_id), |it| json!(it.name));
            row
        });
        let mut text = table(Vec::from_iter(rows), COLUMNS);
        text += &match self.dry_run {
            true => format!("Nothing was changed. It would take {taken} rows and refuse {refused}"),
            false => format!("Took {taken} rows and refused {refused}"),
        };
        if renumbered > 0 {
            text += &format!("; {renumbered} get a new revision, as theirs was taken");
        }
        let mut json = json!(total);
        json["ok"] = json!(refused == 0);
        json["dryRun"] = json!(self.dry_run);
        json["installs"] = json!(installs);
        json["notices"] = json!(notices);
        Report::new(json, text).failing_if(refused > 0)
    }
}
