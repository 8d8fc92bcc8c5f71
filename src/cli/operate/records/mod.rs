//! `storage` and its subcommands.

pub mod delete_range;
pub mod files;
pub mod query;

use super::naming::Namespace;
use crate::admin::parse_moment;
use crate::cli::options::{Globals, actor, whole_number};
use crate::cli::terminal::output::{Report, remark, table, warn_of};
use crate::model::limits::{MIB, VALUE_BYTES};
use crate::model::text::{clipped, decode_file};
use crate::model::{Access, Actor, Document, Millis, values::json::Raw};
use crate::storage::Reach;
use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, Subcommand};
use delete_range::DeleteRange;
use files::{Download, Upload};
use query::{Query, Totals};
use serde::{Deserialize, Serialize, Serializer, ser::Error as _};
use serde_json::json;
use std::io::{IsTerminal, Read, stdin};

const STANDARD_INPUT: &str = "-";
/// Far more than a value may have, since white space does not count against its limit.
const INPUT_BYTES: usize = 4 * MIB;

#[derive(Args)]
pub struct Storage {
    /// Reach every namespace, even if access is revoked or the install is not active
    #[arg(long, global = true)]
    ignore_grants: bool,
    #[command(subcommand)]
    verb: Verb,
}

/// Each command that is one call serialises to the contract's request.
#[derive(Subcommand, Serialize)]
#[serde(tag = "operation", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Verb {
    /// Print a record's value; with --json, the whole record
    Get {
        #[command(flatten)]
        #[serde(flatten)]
        keyed: Keyed,
        /// As it was then: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h
        #[arg(long, value_name = "TIME", value_parser = parse_moment)]
        at: Option<Millis>,
    },
    /// List one page of a key's revisions, the newest first
    History {
        #[command(flatten)]
        #[serde(flatten)]
        place: Namespace,
        /// The record's key
        key: String,
        /// From 1 to 100 [default: 25]
        #[arg(long, value_name = "N", value_parser = whole_number)]
        limit: Option<u64>,
        /// Continue the same listing
        #[arg(long, allow_hyphen_values = true)]
        cursor: Option<String>,
    },
    /// Create or replace a record
    Put {
        #[command(flatten)]
        #[serde(flatten)]
        at: Keyed,
        /// JSON; a string needs its quotes, as in '"text"'. Leave it out, or give -, to read standard input, as a secret should be
        #[arg(allow_hyphen_values = true, default_value = STANDARD_INPUT, hide_default_value = true)]
        #[serde(serialize_with = "value_json")]
        value: String,
        /// Take the value as text, and store it as a JSON string, less standard input's last line break
        #[arg(long)]
        #[serde(skip)]
        text: bool,
        /// A JSON object
        #[arg(long, value_name = "JSON")]
        #[serde(serialize_with = "metadata_json")]
        metadata: Option<String>,
        /// From 60 to 2592000 [default: no expiry]
        #[arg(long, value_name = "N", value_parser = whole_number)]
        ttl_seconds: Option<u64>,
    },
    /// List one page of records
    List {
        #[command(flatten)]
        #[serde(flatten)]
        at: Namespace,
        /// Only keys that begin with this
        #[arg(long = "prefix", value_name = "TEXT")]
        key_prefix: Option<String>,
        /// Only keys from this one on
        #[arg(long, value_name = "KEY")]
        start_key: Option<String>,
        /// Only keys before this one
        #[arg(long, value_name = "KEY")]
        end_key: Option<String>,
        /// Only records whose metadata has each field of this object
        #[arg(long, value_name = "JSON")]
        #[serde(serialize_with = "metadata_json")]
        metadata_filter: Option<String>,
        /// From 1 to 100 [default: 25]
        #[arg(long, value_name = "N", value_parser = whole_number)]
        limit: Option<u64>,
        /// Continue the same listing
        #[arg(long, allow_hyphen_values = true)]
        cursor: Option<String>,
        /// Include values
        #[arg(long = "values")]
        include_values: bool,
        /// Include metadata, in the --json form
        #[arg(long = "metadata")]
        include_metadata: bool,
        /// In descending order
        #[arg(long)]
        reverse: bool,
        /// Leave masked records out instead of failing
        #[arg(long)]
        skip_masked: bool,
    },
    /// Find one page of records by an index
    Query(Query),
    /// Read one page of a total's groups
    Totals(Totals),
    /// Store a file
    #[serde(skip)]
    Upload(Upload),
    /// Write a stored file out
    #[serde(skip)]
    Download(Download),
    /// Delete a record
    Delete(Keyed),
    /// Delete every record in a range of keys, a piece at a time
    #[serde(skip)]
    DeleteRange(DeleteRange),
}

#[derive(Args, Serialize)]
#[serde(rename_all = "camelCase")]
struct Keyed {
    #[command(flatten)]
    #[serde(flatten)]
    place: Namespace,
    /// The record's key
    key: String,
    /// Act only if the record is at this revision; 0 means absent
    #[arg(long, value_name = "N", value_parser = whole_number)]
    if_revision: Option<u64>,
}

/// The JSON text that a put's argument stands for.
fn read_value(argument: &str, is_text: bool) -> Result<String> {
    if argument != STANDARD_INPUT {
        return Ok(if is_text { json!(argument).to_string() } else { argument.to_owned() });
    }
    if stdin().is_terminal() {
        remark("Type the value, then Enter and Ctrl-D.");
    }
    let mut bytes = Vec::new();
    let read = stdin().take(INPUT_BYTES as u64 + 1).read_to_end(&mut bytes);
    read.context("cannot read standard input")?;
    ensure!(bytes.len() <= INPUT_BYTES, "value is larger than {VALUE_BYTES} bytes");
    let input = decode_file(&bytes).map_err(|why| anyhow!("standard input: {why}"))?;
    // An unset variable in a script must not replace a secret with nothing.
    ensure!(!input.trim().is_empty(), "no value was given, and standard input is empty");
    if is_text {
        let line = input.strip_suffix("\r\n").or(input.strip_suffix('\n')).unwrap_or(&input);
        return Ok(json!(line).to_string());
    }
    let value = Document::value(&input).map_err(|error| match input.trim_start().chars().next() {
        Some('{' | '[' | '"') => error,
        _ => error.hint("--text stores the input as a string"),
    });
    Ok(value?.into_string())
}

fn as_json<S: Serializer>(field: &str, text: &str, out: S) -> Result<S::Ok, S::Error> {
    Raw(Document::parse(field, text, VALUE_BYTES).map_err(S::Error::custom)?.into_string())
        .serialize(out)
}

fn value_json<S: Serializer>(text: &str, out: S) -> Result<S::Ok, S::Error> {
    as_json("value", text, out)
}

fn metadata_json<S: Serializer>(text: &Option<String>, out: S) -> Result<S::Ok, S::Error> {
    as_json("metadata", text.as_deref().unwrap_or("null"), out)
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Shown {
    key: Option<String>,
    revision: Option<u64>,
    value: Option<Raw>,
    updated_at: Option<String>,
    ttl_expires_at: Option<String>,
    ended_at: Option<String>,
    written_by: Option<Actor>,
    group: Option<Raw>,
    count: Option<u64>,
    sums: Option<Raw>,
    #[serde(default)]
    items: Vec<Shown>,
    next_cursor: Option<String>,
    #[serde(default)]
    masked: bool,
}

impl Shown {
    fn value(&self) -> &str {
        self.value.as_ref().map_or("null", |value| &value.0)
    }

    fn more(&self) -> String {
        self.next_cursor.iter().map(|cursor| format!("More follow: --cursor {cursor}")).collect()
    }
}

impl Storage {
    pub async fn run(mut self, globals: &Globals) -> Result<Report> {
        if let Verb::Put { value, text, .. } = &mut self.verb {
            *value = read_value(value, *text)?;
        }
        let (Verb::Get { keyed: Keyed { place, .. }, .. }
        | Verb::History { place, .. }
        | Verb::Put { at: Keyed { place, .. }, .. }
        | Verb::List { at: place, .. }
        | Verb::Query(Query { place, .. })
        | Verb::Totals(Totals { place, .. })
        | Verb::Upload(Upload { place, .. })
        | Verb::Download(Download { place, .. })
        | Verb::Delete(Keyed { place, .. })
        | Verb::DeleteRange(DeleteRange { place, .. })) = &self.verb;
        let reach = if self.ignore_grants { Reach::Operator } else { Reach::Granted(Access::ALL) };
        let host = globals.host().await?;
        let install = host.admin_as(actor()).install_id(&place.one.install).await?;
        let storage = host.storage_as(install, actor(), reach);
        match &self.verb {
            Verb::DeleteRange(range) => return range.run(&storage).await,
            Verb::Upload(upload) => return upload.run(&storage).await,
            Verb::Download(download) => return download.run(&storage).await,
            _ => {}
        }
        let Some(answer) = storage.call(&serde_json::to_string(&self.verb)?).await? else {
            return Ok(Report::new(json!({"deleted": true}), "Deleted"));
        };
        let shown: Shown = serde_json::from_str(&answer)?;
        let text = match self.verb {
            Verb::List { include_values, .. } | Verb::Query(Query { include_values, .. }) => {
                page_text(&shown, include_values)
            }
            Verb::Get { .. } => shown.value().to_owned(),
            Verb::History { .. } => history_text(&shown),
            Verb::Totals(_) => totals_text(&shown),
            _ => format!("Stored revision {}", shown.revision.unwrap_or_default()),
        };
        if let Verb::Put { at, value, .. } = &self.verb
            && is_padded_line(value)
            && let Ok(current) = host.installs().handle(install).current().await
            && current.grants.iter().any(|(it, _)| it.name == at.place.namespace && it.is_secret())
        {
            warn_of(&["the secret is one line with white space around it, which is stored too; \
                       if that is a mistake, put it again"
                .to_owned()]);
        }
        Ok(Report::exact(answer, text))
    }
}

/// Whether JSON is a string of one line with white space around it. Text of several lines, such as
/// a PEM key, may well end in a line break.
fn is_padded_line(json: &str) -> bool {
    serde_json::from_str::<String>(json)
        .is_ok_and(|it| it.trim() != it && !it.trim().contains('\n'))
}

fn page_text(page: &Shown, with_values: bool) -> String {
    let rows = page.items.iter().map(|it| {
        json!([it.key, it.revision, it.updated_at, it.ttl_expires_at, clipped(it.value(), 80)])
    });
    let value = if with_values { " value=4" } else { "" };
    let masked = if page.masked {
        "This namespace has masked records; a query leaves them out.\n"
    } else {
        ""
    };
    table(Vec::from_iter(rows), &format!("key=0 revision=1 updated=2 expires=3{value}"))
        + masked
        + &page.more()
}

fn history_text(page: &Shown) -> String {
    let rows = page.items.iter().map(|it| {
        json!([it.revision, it.updated_at, it.ended_at, it.written_by, clipped(it.value(), 80)])
    });
    table(Vec::from_iter(rows), "revision=0 written=1 ended=2 by=3/kind who=3/id value=4")
        + &page.more()
}

fn totals_text(page: &Shown) -> String {
    let text = |raw: &Option<Raw>| raw.as_ref().map(|it| it.0.clone());
    let rows = page.items.iter().map(|it| json!([text(&it.group), it.count, text(&it.sums)]));
    table(Vec::from_iter(rows), "group=0 count=1 sums=2") + &page.more()
}
