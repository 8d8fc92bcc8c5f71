//! The arguments of `storage query` and `storage totals`.

use crate::cli::{operate::naming::Namespace, options::whole_number};
use crate::model::values::json::Raw;
use clap::Args;
use serde::{Serialize, Serializer};

/// Serialises to the contract's request.
#[derive(Args, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Query {
    #[command(flatten)]
    #[serde(flatten)]
    pub place: Namespace,
    /// An index that the manifest declares
    index: String,
    /// The value of the index's first field, as in '"text"' or 7; repeat it, or give an array, for more fields
    #[arg(long, value_name = "JSON", allow_hyphen_values = true, value_parser = json_text)]
    #[serde(serialize_with = "spread_arrays")]
    equals: Vec<Raw>,
    /// Only records whose next field is this or greater
    #[arg(long, value_name = "JSON", allow_hyphen_values = true, value_parser = json_text)]
    #[serde(skip_serializing_if = "Option::is_none")]
    from: Option<Raw>,
    /// Only records whose next field is less than this
    #[arg(long, value_name = "JSON", allow_hyphen_values = true, value_parser = json_text)]
    #[serde(skip_serializing_if = "Option::is_none")]
    to: Option<Raw>,
    /// Only records whose next field is a string that begins with this
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// From 1 to 100 [default: 25]
    #[arg(long, value_name = "N", value_parser = whole_number)]
    limit: Option<u64>,
    /// Continue the same query
    #[arg(long, allow_hyphen_values = true)]
    cursor: Option<String>,
    /// Include values
    #[arg(long = "values")]
    pub include_values: bool,
    /// Include metadata, in the --json form
    #[arg(long = "metadata")]
    include_metadata: bool,
    /// In descending order
    #[arg(long)]
    reverse: bool,
}

#[derive(Args, Serialize)]
pub struct Totals {
    #[command(flatten)]
    #[serde(flatten)]
    pub place: Namespace,
    /// A total that the manifest declares
    name: String,
    /// The value of its first groupBy field, as in '"text"' or 7; repeat it, or give an array, for more fields
    #[arg(long, value_name = "JSON", allow_hyphen_values = true, value_parser = json_text)]
    #[serde(serialize_with = "spread_arrays")]
    equals: Vec<Raw>,
    /// From 1 to 100 [default: 25]
    #[arg(long, value_name = "N", value_parser = whole_number)]
    limit: Option<u64>,
    /// Continue the same listing
    #[arg(long, allow_hyphen_values = true)]
    cursor: Option<String>,
}

fn json_text(text: &str) -> Result<Raw, &'static str> {
    serde_json::from_str(text)
        .or(Err(r#"it must be JSON; a string needs its quotes, as in '"text"'"#))
}

/// No indexed value is an array, so an array can only stand for its items.
fn spread_arrays<S: Serializer>(values: &[Raw], out: S) -> Result<S::Ok, S::Error> {
    let items = |value: &Raw| -> Vec<Raw> {
        serde_json::from_str(&value.0).unwrap_or_else(|_| vec![value.clone()])
    };
    out.collect_seq(values.iter().flat_map(items))
}
