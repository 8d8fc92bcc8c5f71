//! `tenant move`, `tenant erase-copy` and `tenant recover`

use super::output::{Report, Tally, remark};
use crate::operator::{MoveOptions, MoveStage, Operator, RecoverOptions};
use anyhow::Result;
use clap::Args;
use serde_json::json;
use std::time::Duration;

#[derive(Args)]
pub struct Move {
    /// A name or a UUID
    tenant: String,
    /// The database that it is to live in: main, or eu for ALGA_DATABASE_URL_EU
    #[arg(long, value_name = "DATABASE", required_unless_present = "abort")]
    to: Option<String>,
    /// Undo a move that has not switched, and erase its unfinished copy
    #[arg(long)]
    abort: bool,
    /// Put the switch off for as long as it would hold up calls for longer than this; 200ms to 1m, but calls fail after 4s [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    max_pause: Option<Duration>,
}

impl Move {
    /// Whether the verb may have to create the target's tables.
    pub fn has_target(&self) -> bool {
        !self.abort
    }

    pub async fn run(self, operator: &Operator) -> Result<Report> {
        let tenant = operator.tenant(&self.tenant).await?;
        let (id, name) = (tenant.tenant_id, &tenant.name);
        let Some(to) = self.to.filter(|_| !self.abort) else {
            let undone = operator.abort_move(id).await?;
            return Ok(Report::new(
                json!(undone),
                format!("The move is undone; {name} stays where it is"),
            ));
        };
        let (copying, comparing) =
            (Tally::new("copying", "records"), Tally::new("comparing", "records"));
        let watcher = |stage, done, all| match stage {
            MoveStage::Copying => copying.show(done, all),
            MoveStage::Comparing => comparing.show(done, all),
            MoveStage::Switching => remark("switching"),
        };
        let options = self.max_pause.map(|max_pause| MoveOptions { max_pause }).unwrap_or_default();
        let moved = operator.move_tenant(&tenant, &to, &options, &watcher).await?;
        let text = match &moved.from {
            None => format!("{name} lives in {} already", moved.to),
            Some(from) => format!(
                "Moved {name} with {} records to {}; calls waited for up to {} ms\n\
                 Its old copy stays until: alga-host tenant erase-copy {id} --on {from}",
                moved.records, moved.to, moved.pause_ms
            ),
        };
        Ok(Report::new(json!(moved), text))
    }
}

#[derive(Args)]
pub struct EraseCopy {
    /// A name or a UUID
    tenant: String,
    /// The database that has the old copy
    #[arg(long, value_name = "DATABASE")]
    on: String,
    /// Erase it even if it has writes that the served copy lacks
    #[arg(long)]
    force: bool,
}

impl EraseCopy {
    pub async fn run(self, operator: &Operator) -> Result<Report> {
        let tenant = operator.tenant(&self.tenant).await?;
        let erased = operator.erase_old_copy(tenant.tenant_id, &self.on, self.force).await?;
        Ok(Report::new(
            json!(erased),
            format!("Erased the old copy of {} in {}", tenant.name, self.on),
        ))
    }
}

#[derive(Args)]
pub struct Recover {
    /// A name or a UUID
    tenant: String,
    /// The database whose copy to serve; needed only if each copy has writes that another lacks
    #[arg(long, value_name = "DATABASE")]
    on: Option<String>,
    /// Go on without a database that cannot be asked, because it is lost for good
    #[arg(long)]
    force: bool,
}

impl Recover {
    pub async fn run(self, operator: &Operator) -> Result<Report> {
        let options = RecoverOptions { on: self.on, force: self.force };
        let done = operator.recover_tenant(&self.tenant, &options).await?;
        let mut text = format!(
            "{} is served from {}; {} keys were carried over from other copies",
            self.tenant, done.on, done.carried_over
        );
        text.extend(done.left_behind.iter().map(|it| format!("\nStill only in {it}")));
        Ok(Report::new(json!(done), text))
    }
}
