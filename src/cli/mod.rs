//! The command line.

mod arguments;
mod author;
mod completions;
mod dev_key;
mod operate;
mod options;
mod terminal;
mod traces;
mod variables;

use crate::admin::{OnlyTenant, Verify};
use anyhow::Result;
use author::{dev, pack, project, refresh, testing};
use clap::{Parser, Subcommand};
use operate::{history, jobs};
use operate::{
    inspect, installs, invoke, masks, naming, policy, records, secrets, serve, takeover, tenants,
    tokens, transfer, upgrade,
};
use options::Globals;
use std::process::ExitCode;
use terminal::output::{self, Report};
use terminal::{logging, stderr};

const FIRST_STEPS: &str = "\
To write an extension:
  alga-host new notes --language rust
  alga-host test notes
  alga-host dev notes

To run one:
  alga-host tenant create acme
  alga-host install ./notes --tenant acme
  alga-host invoke acme/<EXTENSION-NAME> --path /";

/// A WebAssembly component host that gives extensions durable storage.
#[derive(Parser)]
#[command(name = "alga-host", version, after_help = FIRST_STEPS, max_term_width = 100)]
struct Arguments {
    #[command(flatten)]
    globals: Globals,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Start an extension project that builds as it stands
    New(project::New),
    /// Build, serve and rebuild an extension as you edit it
    Dev(dev::Dev),
    /// Run an extension's unit tests natively, each on empty storage in a throwaway host
    Test(testing::Test),
    /// Refresh a project's copy of the SDK
    Sdk(refresh::Sdk),
    /// Check an extension's manifest, schemas and imports without installing it
    Check(project::Check),
    /// Write a built extension as a .tar.zst bundle, which install, upgrade and check take
    Pack(pack::Pack),
    /// Write the WIT of alga:storage into a folder
    Wit(project::Wit),
    /// Serve installs over HTTP
    Serve(serve::Serve),
    /// Run an install's guest on one request, and print the response's body
    Invoke(invoke::Invoke),
    /// Create, list, delete and move tenants
    #[command(subcommand)]
    Tenant(tenants::Verb),
    /// Install an extension for a tenant, with empty storage
    Install(installs::Install),
    /// List installs
    Installs(OnlyTenant),
    /// Show an install with its grants and origins
    Show(naming::One),
    /// Hand an install's records over to a new version, or those of all of an extension's installs
    Upgrade(upgrade::Upgrade),
    /// Return an install to the version that its last upgrade replaced
    Rollback(upgrade::Rollback),
    /// Put back what the writes of a time or of a request changed, deleted or created
    Revert(history::Revert),
    /// Erase a key's history
    #[command(subcommand)]
    History(history::Verb),
    /// Refuse an install's invocations and storage calls until it is enabled
    Disable(naming::One),
    /// Serve a disabled install again
    Enable(naming::One),
    /// Stop serving an install; its records are kept for 30 days
    Uninstall(installs::Uninstall),
    /// Bring back an uninstalled install with its records
    Restore(naming::One),
    /// Give back access to a namespace, let an install call an origin, or open its public routes
    Grant(policy::Grant),
    /// Withhold access to a namespace, stop an install calling an origin, or close its public routes
    Revoke(policy::Grant),
    /// Change quotas
    #[command(subcommand)]
    Quota(policy::QuotaVerb),
    /// Show what an install or a tenant stores, beside its quotas, or what every tenant uses
    Usage(inspect::Usage),
    /// Read and change an install's records
    Storage(records::Storage),
    /// List, retry and cancel an install's jobs
    #[command(subcommand)]
    Job(jobs::JobVerb),
    /// List an install's schedules, or run one now
    #[command(subcommand)]
    Schedule(jobs::ScheduleVerb),
    /// Create, list and revoke bearer tokens
    #[command(subcommand)]
    Token(tokens::Verb),
    /// Make, inspect and rotate the keys that encrypt secret namespaces
    #[command(subcommand)]
    Secret(secrets::Verb),
    /// Show who changed what, and when
    Audit(inspect::Audit),
    /// Put records under a legal or policy hold
    #[command(subcommand)]
    Mask(masks::Verb),
    /// Write an install's records as JSON Lines, from one snapshot
    Export(transfer::Export),
    /// Read an export, or JSON records of {"key", "value"}, into an install; all or nothing
    Import(transfer::Import),
    /// Copy in the records that the platform keeps in ext_storage_records; can be run again
    Takeover(takeover::Takeover),
    /// Recount usage and check the store's invariants; safe on a live database
    Verify(Verify),
    /// Remove what has expired, once; `serve` does this by itself
    Sweep(OnlyTenant),
    /// Step the schema up or down, and distribute the tables where Citus is present
    Migrate(inspect::Migrate),
    /// Print a script that makes a shell complete subcommands and flags
    Completions(completions::Completions),
}

impl Verb {
    async fn run(self, globals: &Globals) -> Result<Report> {
        let admin = || globals.admin();
        match self {
            Self::New(verb) => verb.run(),
            Self::Dev(verb) => verb.run(globals).await,
            Self::Test(verb) => verb.run(globals).await,
            Self::Sdk(verb) => verb.run(),
            Self::Check(verb) => verb.run(globals).await,
            Self::Pack(verb) => verb.run().await,
            Self::Wit(verb) => verb.run(),
            Self::Serve(verb) => verb.run(globals).await,
            Self::Invoke(verb) => verb.run(globals).await,
            Self::Tenant(verb) => tenants::run(globals, verb).await,
            Self::Install(verb) => installs::install(admin().await?, verb).await,
            Self::Installs(verb) => installs::list(admin().await?, verb).await,
            Self::Show(verb) => installs::show(admin().await?, verb).await,
            Self::Upgrade(verb) => upgrade::run(admin().await?, verb).await,
            Self::Rollback(verb) => upgrade::roll_back(admin().await?, verb).await,
            Self::Revert(verb) => history::revert(admin().await?, verb).await,
            Self::History(verb) => history::run(admin().await?, verb).await,
            Self::Disable(verb) => Ok(admin().await?.disable(verb.install).await?.into()),
            Self::Enable(verb) => Ok(admin().await?.enable(verb.install).await?.into()),
            Self::Uninstall(verb) => {
                Ok(admin().await?.uninstall(verb.one.install, verb.erase.purge()?).await?.into())
            }
            Self::Restore(verb) => Ok(admin().await?.restore(verb.install).await?.into()),
            Self::Grant(verb) => policy::grant(admin().await?, verb, true).await,
            Self::Revoke(verb) => policy::grant(admin().await?, verb, false).await,
            Self::Quota(verb) => policy::quota(admin().await?, verb).await,
            Self::Usage(verb) => inspect::usage(admin().await?, verb).await,
            Self::Storage(verb) => verb.run(globals).await,
            Self::Job(verb) => jobs::job(admin().await?, verb).await,
            Self::Schedule(verb) => jobs::schedule(admin().await?, verb).await,
            Self::Token(verb) => tokens::run(globals, verb).await,
            Self::Secret(verb) => verb.run(globals).await,
            Self::Audit(verb) => inspect::audit(admin().await?, verb).await,
            Self::Mask(verb) => masks::run(globals, verb).await,
            Self::Export(verb) => transfer::export(admin().await?, verb).await,
            Self::Import(verb) => transfer::import(admin().await?, verb).await,
            Self::Takeover(verb) => verb.run(globals).await,
            Self::Verify(verb) => inspect::verify(admin().await?, verb).await,
            Self::Sweep(verb) => inspect::sweep(admin().await?, verb).await,
            Self::Migrate(verb) => verb.run(globals).await,
            Self::Completions(verb) => verb.run(),
        }
    }
}

/// The binary's entry point. Not part of the library's API.
pub fn main() -> ExitCode {
    // The host runs this itself. It is no command for people, and reads none of their options.
    let mut words = std::env::args_os().skip(1);
    let first = words.next().unwrap_or_default();
    if first == testing::EACH_TEST_VERB {
        return testing::run_each_test(words);
    }
    let (Arguments { globals, mut verb }, warnings) = arguments::parse();
    match (warnings, &mut verb) {
        (Ok(warnings), Verb::Serve(serve)) => serve.warnings = warnings,
        (Ok(warnings), _) => output::warn_of(&warnings),
        (Err(error), _) => return output::print_error(&error.into(), globals.json),
    }
    match &verb {
        Verb::Serve(_) => {}
        Verb::Dev(_) => logging::for_people(logging::DEV_FILTER),
        _ => logging::for_people(logging::COMMAND_FILTER),
    }
    let finished = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let finished = runtime.block_on(async {
            if matches!(verb, Verb::Serve(_) | Verb::Dev(_)) {
                stderr::stop_waiting_for_reader()?;
            }
            let finished = Box::pin(verb.run(&globals)).await;
            globals.close().await;
            finished
        });
        // A compilation that nobody waits for any more must not hold up the exit.
        runtime.shutdown_background();
        finished
    });
    let status = match finished {
        Ok(report) => report.print(globals.json),
        Err(error) => output::print_error(&error, globals.json),
    };
    stderr::finish();
    status
}

#[cfg(test)]
mod tests {
    /// clap checks a subcommand's definition only when it is used.
    #[test]
    fn every_subcommand_is_well_formed() {
        <super::Arguments as clap::CommandFactory>::command().debug_assert();
    }
}
