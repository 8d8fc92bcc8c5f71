//! `upgrade`, of one install or of all of an extension's.

use super::{
    naming::INSTALL_HELP,
    options::{Globals, actor},
    origins,
    output::{Report, Tally, table, warn_of, while_compiling},
};
use crate::operator::{
    InstallName, Installed, Outcome, Rollout, RolloutOptions, RolloutStep, UpgradeOptions,
};
use anyhow::Result;
use clap::Args;
use serde_json::json;
use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};
use uuid::Uuid;

const USAGE: &str = "alga-host upgrade [OPTIONS] <INSTALL> <DIR>
       alga-host upgrade [OPTIONS] --all <DIR>";

#[derive(Args)]
#[command(override_usage = USAGE)]
pub struct Upgrade {
    // With --all this is the DIR. Letting clap skip it would break `upgrade INSTALL --force DIR`.
    #[arg(value_name = "INSTALL", help = INSTALL_HELP)]
    first: PathBuf,
    /// The folder that holds the new version's manifest.json, or its .tar.zst bundle
    #[arg(required_unless_present = "all", conflicts_with = "all")]
    dir: Option<PathBuf>,
    /// Upgrade every install that has the extension's name. One that stops holds up no other, and a second run passes over those that are done
    #[arg(long)]
    all: bool,
    /// With --all, only this tenant's; a name or a UUID
    #[arg(long, conflicts_with = "dir")]
    tenant: Option<String>,
    /// The id for the new install
    #[arg(long, conflicts_with = "all", value_name = "UUID")]
    id: Option<Uuid>,
    /// Keep the install's id, so that its URLs stay
    #[arg(long, conflicts_with = "id")]
    keep_id: bool,
    /// Go on although the component is lost, a secret namespace becomes plain, new indexes pass a quota, or stored records fail the new schemas or lose their namespace; they are kept
    #[arg(long)]
    force: bool,
    /// Make every check, and change nothing
    #[arg(long)]
    dry_run: bool,
}

impl Upgrade {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self { first, dir, tenant, id, keep_id, force, dry_run, .. } = self;
        match dir {
            Some(dir) => {
                let options = UpgradeOptions { id, keep_id, force, dry_run };
                upgrade_one(globals, &first.to_string_lossy().parse()?, &dir, &options).await
            }
            None => {
                upgrade_all(globals, &first, &RolloutOptions { tenant, keep_id, force, dry_run })
                    .await
            }
        }
    }
}

async fn upgrade_one(
    globals: &Globals,
    install: &InstallName,
    dir: &Path,
    options: &UpgradeOptions,
) -> Result<Report> {
    let host = globals.host().await?;
    let (operator, tally) = (host.operator(actor()), Tally::new("indexing", "records"));
    let id = operator.find_install(install).await?;
    let package = while_compiling(host.read_package(dir)).await?;
    let progress = |done, all| tally.show(done, all);
    let upgraded = operator.upgrade_with(id, &package, options, &progress).await?;
    let Installed { name, version, install_id, warnings, .. } = &upgraded.installed;
    warn_of(warnings);
    let text = match options.dry_run {
        true => format!("Nothing was changed. {install_id} can be upgraded to {name} {version}"),
        false => format!("Upgraded to {name} {version}: {install_id}"),
    };
    let news = origins::line("This version asks to call new origins", &upgraded.new_origins);
    Ok(Report::new(json!(upgraded), text + &news))
}

async fn upgrade_all(globals: &Globals, dir: &Path, options: &RolloutOptions) -> Result<Report> {
    let host = globals.host().await?;
    let package = while_compiling(host.read_package(dir)).await?;
    let tally = Tally::new(if options.dry_run { "trying" } else { "upgrading" }, "installs");
    // Each is told as it ends, so that a run that is killed has still named the new ids.
    let watcher = |step: &RolloutStep, done: usize, all: usize| {
        tally.show(done as u64, all as u64);
        if let Some(what) = describe_step(step, options.dry_run) {
            tally.remark(&format!(
                "[{done}/{all}] {} {}: {what}",
                step.tenant_name, step.install_id
            ));
        }
    };
    let rollout = host.operator(actor()).upgrade_all(&package, options, &watcher).await?;
    drop(tally);
    warn_of(&rollout.warnings);
    Ok(Report::new(json!(rollout), describe_rollout(&rollout)).failing_if(!rollout.ok))
}

fn describe_step(step: &RolloutStep, dry_run: bool) -> Option<String> {
    let cause = step.error.as_ref().and_then(|error| error.cause());
    Some(match (step.outcome, step.successor) {
        (Outcome::Unchanged | Outcome::Skipped, _) => return None,
        (Outcome::Stopped, _) => {
            cause.map_or("stopped".into(), |cause| format!("stopped: {cause}"))
        }
        (Outcome::Upgraded, _) if dry_run => "can be upgraded".into(),
        (Outcome::Upgraded, None) => "upgraded".into(),
        (Outcome::Upgraded, Some(successor)) => format!("upgraded, and is now {successor}"),
    })
}

fn describe_rollout(rollout: &Rollout) -> String {
    let Rollout { name, version, upgraded, unchanged, skipped, stopped, installs, .. } = rollout;
    let (lead, stop) = match rollout.dry_run {
        true => ("Nothing was changed. It would upgrade", "would stop"),
        false => ("Upgraded", "stopped"),
    };
    let mut text = format!(
        "{lead} {upgraded} of {} installs to {name} {version}; \
         {unchanged} had it already, {skipped} are uninstalled, {stopped} {stop}",
        installs.len()
    );
    let news: BTreeSet<_> = installs.iter().flat_map(|step| &step.new_origins).collect();
    text += &origins::line("This version asks to call new origins", &Vec::from_iter(news));
    if *stopped > 0 {
        let rows: Vec<_> = installs.iter().filter(|it| it.outcome == Outcome::Stopped).collect();
        let columns = [
            ("TENANT", "/tenantName"),
            ("INSTALL", "/installId"),
            ("VERSION", "/fromVersion"),
            ("WHY", "/error/message"),
        ];
        text += &format!("\n\n{}Mend those, and run this again.", table(&json!(rows), &columns));
    }
    text
}
