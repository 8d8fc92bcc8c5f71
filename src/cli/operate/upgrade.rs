//! `upgrade`, of one install or of all of an extension's, and `rollback`.

use super::naming::One;
use crate::admin::{
    Admin, INSTALL_HELP, Installed, Migration, Outcome, RollbackOptions, Rollout, RolloutOptions,
    RolloutStep, UpgradeOptions, Upgraded,
};
use crate::cli::terminal::origins;
use crate::cli::terminal::output::{Report, Tally, table, warn_of, while_compiling};
use anyhow::Result;
use clap::Args;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

const NEW_ROUTES: &str = "This version has new public routes, which anyone may call";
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
    #[arg(long, conflicts_with = "id")]
    all: bool,
    /// With --all, only this tenant's; a name or a UUID
    #[arg(long, conflicts_with = "dir")]
    tenant: Option<String>,
    #[command(flatten)]
    options: UpgradeOptions,
}

pub async fn run(
    admin: Admin,
    Upgrade { first, dir, tenant, options, .. }: Upgrade,
) -> Result<Report> {
    let Some(dir) = dir else {
        let UpgradeOptions { keep_id, force, dry_run, .. } = options;
        return upgrade_all(admin, &first, &RolloutOptions { tenant, keep_id, force, dry_run })
            .await;
    };
    let id = admin.install_id(first.display()).await?;
    let extension = while_compiling(admin.read(dir)).await?;
    let upgraded =
        Tally::new("indexing", "records").watch(&admin).upgrade(id, &extension, &options).await?;
    Ok(describe(&upgraded, ["upgraded", "Upgraded"]))
}

#[derive(Args)]
pub struct Rollback {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    options: RollbackOptions,
}

pub async fn roll_back(admin: Admin, Rollback { one, options }: Rollback) -> Result<Report> {
    let admin = Tally::new("indexing", "records").watch(&admin);
    Ok(describe(&admin.rollback(one.install, &options).await?, ["rolled back", "Rolled back"]))
}

fn describe(upgraded: &Upgraded, [tried, done]: [&str; 2]) -> Report {
    let Installed { name, version, install_id, warnings, .. } = &upgraded.installed;
    warn_of(warnings);
    let text = match upgraded.dry_run {
        true => format!("Nothing was changed. {install_id} can be {tried} to {name} {version}"),
        false => format!("{done} to {name} {version}: {install_id}"),
    };
    let news = origins::line("This version asks to call new origins", &upgraded.new_origins);
    let routes = origins::line(NEW_ROUTES, &upgraded.new_public_routes);
    Report::new(upgraded, text + &news + &routes)
}

async fn upgrade_all(admin: Admin, dir: &Path, options: &RolloutOptions) -> Result<Report> {
    let extension = while_compiling(admin.read(dir)).await?;
    let tally = Tally::new(if options.dry_run { "trying" } else { "upgrading" }, "installs");
    // Each is told as it ends, so that a run that is killed has still named the new ids.
    let watcher = |step: &RolloutStep| {
        if let Some(what) = describe_step(step, options.dry_run) {
            let (count, tenant, install) = (tally.fraction(), &step.tenant_name, step.install_id);
            tally.remark(&format!("[{count}] {tenant} {install}: {what}"));
        }
    };
    let rollout = tally.watch(&admin).upgrade_all(&extension, options, watcher).await?;
    drop(tally);
    warn_of(&rollout.warnings);
    Ok(Report::new(&rollout, describe_rollout(&rollout)).failing_if(!rollout.ok))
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
    let routes: BTreeSet<_> = installs.iter().flat_map(|step| &step.new_public_routes).collect();
    text += &origins::line(NEW_ROUTES, &Vec::from_iter(routes));
    let is_unfinished = |it: &&RolloutStep| it.migration.is_some_and(|it| it != Migration::Done);
    if let rows @ [_, ..] = &Vec::from_iter(installs.iter().filter(is_unfinished))[..]
        && !rollout.dry_run
    {
        let rows = table(rows, "tenant=tenantName migration");
        text += &format!(
            "\n\n{rows}Run this again to see how they get on; `job list` says why one has failed."
        );
    }
    if *stopped > 0 {
        let rows: Vec<_> = installs.iter().filter(|it| it.outcome == Outcome::Stopped).collect();
        let columns = "tenant=tenantName install=installId version=fromVersion why=error/message";
        text += &format!("\n\n{}Mend those, and run this again.", table(rows, columns));
    }
    text
}
