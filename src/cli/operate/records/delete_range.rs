//! `storage delete-range`

use crate::cli::operate::naming::Namespace;
use crate::cli::terminal::output::{Report, progress};
use crate::model::Error;
use crate::storage::{KeyRange, Storage};
use anyhow::Result;
use clap::{ArgGroup, Args};
use serde_json::json;

#[derive(Args)]
#[command(group(ArgGroup::new("bounds").required(true).multiple(true)))]
pub struct DeleteRange {
    #[command(flatten)]
    pub place: Namespace,
    /// Only keys that begin with this
    #[arg(long, group = "bounds", value_name = "TEXT", value_parser = bound)]
    prefix: Option<String>,
    /// Only keys from this one on
    #[arg(long, group = "bounds", value_name = "KEY", value_parser = bound)]
    start_key: Option<String>,
    /// Only keys before this one
    #[arg(long, group = "bounds", value_name = "KEY", value_parser = bound)]
    end_key: Option<String>,
    /// Every record of the namespace
    #[arg(long, group = "bounds", conflicts_with_all = ["prefix", "start_key", "end_key"])]
    all: bool,
    /// Leave masked records in place instead of failing
    #[arg(long)]
    skip_masked: bool,
}

/// In a shell, an empty argument is most often a variable that was never set.
fn bound(text: &str) -> Result<String, &'static str> {
    match text {
        "" => Err("it is empty; to delete every record, give --all"),
        _ => Ok(text.to_owned()),
    }
}

impl DeleteRange {
    pub async fn run(&self, storage: &Storage) -> Result<Report> {
        let (bar, mut deleted) = (progress(None, "{spinner} deleted {pos} records ({elapsed})"), 0);
        loop {
            let range = KeyRange {
                key_prefix: if self.all { Some(String::new()) } else { self.prefix.clone() },
                start_key: self.start_key.clone(),
                end_key: self.end_key.clone(),
                limit: None,
                skip_masked: Some(self.skip_masked),
            };
            let piece = storage.delete_range(&self.place.namespace, range);
            let removal = piece.await.map_err(|error| stopped_after(deleted, error))?;
            deleted += removal.deleted;
            bar.set_position(deleted);
            if !removal.more {
                return Ok(Report::new(json!({"deleted": deleted}), summary(deleted)));
            }
        }
    }
}

/// Each piece is a transaction of its own, so a failure does not bring the earlier ones back.
fn stopped_after(deleted: u64, error: Error) -> Error {
    match deleted {
        0 => error,
        _ => error
            .hint(&format!("{deleted} records were deleted before that"))
            .with("deleted", deleted),
    }
}

fn summary(deleted: u64) -> String {
    format!("Deleted {deleted} record{}", if deleted == 1 { "" } else { "s" })
}
