//! Invoices, and a tenant's defaults for them.

use std::str::FromStr;

use alga_storage::http::{Request, Response};
use alga_storage::{Error, ErrorCode, ListOptions, Namespace, Result, Write};
use serde::{Deserialize, Serialize};
use serde_json::{Number, Value, json};

#[derive(Serialize, Deserialize)]
struct Invoice {
    number: String,
    total: Number,
}

// The host holds settings to schemas/settings.json, so they need no type here.
const SETTINGS: Namespace<Value> = Namespace::new("settings");
const INVOICES: Namespace<Invoice> = Namespace::new("invoices");
const DEFAULTS: &str = "invoice-defaults";

alga_storage::export_handler!(handle);

fn handle(request: Request) -> Result<Response> {
    let segments = request.segments();
    let path: Vec<&str> = segments.iter().map(String::as_str).collect();
    match (request.method.as_str(), path.as_slice()) {
        ("PUT", ["defaults"]) => {
            let guard = request.header("if-match").map(|tag| tag.trim_matches('"'));
            let defaults: Value = request.json()?;
            let write = Write::new(DEFAULTS, &defaults).if_revision(number("If-Match", guard)?);
            Response::json(200, &SETTINGS.write(write)?)
        }
        ("GET", ["defaults"]) => match SETTINGS.get(DEFAULTS)? {
            Some(entry) => Response::json(200, &entry),
            None => Err(Error::new(ErrorCode::NotFound, "no defaults are set")),
        },
        ("POST", ["invoices"]) => {
            let invoices: Vec<Invoice> = request.json()?;
            let writes = invoices.iter().map(|invoice| Write::new(&invoice.number, invoice));
            Response::json(200, &json!({ "items": INVOICES.bulk_put(writes)? }))
        }
        ("GET", ["invoices"]) => {
            let page = INVOICES.list(&ListOptions {
                cursor: request.query("cursor"),
                limit: number("limit", request.query("limit").as_deref())?,
                include_values: true,
                ..ListOptions::default()
            })?;
            Response::json(200, &page)
        }
        ("DELETE", ["invoices", number]) => {
            INVOICES.delete(number)?;
            Ok(Response::empty(204))
        }
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}

fn number<T: FromStr>(field: &str, text: Option<&str>) -> Result<Option<T>> {
    let refuse = |_| Error::invalid(field, format!("{field} must be a whole number"));
    text.map(str::parse).transpose().map_err(refuse)
}
