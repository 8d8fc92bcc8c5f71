//! Support tickets, found by customer and due date or by their unique number.

use alga_storage::http::{Request, Response};
use alga_storage::{Error, ErrorCode, Index, Namespace, QueryOptions, QueryPage, Result};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Serialize, Deserialize)]
struct Ticket {
    number: u64,
    customer: String,
    status: String,
    /// As `2030-01-31`, a form whose order as text is its order in time.
    due: String,
    title: String,
}

const TICKETS: Namespace<Ticket> = Namespace::new("tickets");
const BY_NUMBER: Index<Ticket> = Index::new(TICKETS, "by-number");
const BY_DUE: Index<Ticket> = Index::new(TICKETS, "by-due");

/// One page of a customer's open tickets, the most urgent first.
fn open_tickets(customer: &str, request: &Request) -> Result<QueryPage<Ticket>> {
    BY_DUE.query(&QueryOptions {
        equals: vec![json!(customer), json!("open")],
        to: request.query("before").map(Value::from),
        cursor: request.query("cursor"),
        include_values: true,
        ..QueryOptions::default()
    })
}

fn with_number(number: &str) -> Result<Response> {
    let number: u64 = number.parse().map_err(|cause| Error::invalid("number", cause))?;
    let equals = vec![json!(number)];
    let options = QueryOptions { equals, include_values: true, ..QueryOptions::default() };
    match BY_NUMBER.query(&options)?.items.first() {
        Some(ticket) => Response::json(200, ticket),
        None => Err(Error::new(ErrorCode::NotFound, "no ticket has this number")),
    }
}

alga_storage::export_handler!(handle);

fn handle(request: Request) -> Result<Response> {
    let segments = request.segments();
    let path: Vec<&str> = segments.iter().map(String::as_str).collect();
    match (request.method.as_str(), path.as_slice()) {
        // The host refuses a number that another ticket has.
        ("PUT", ["tickets", id]) => Response::json(200, &TICKETS.put(id, &request.json()?)?),
        ("POST", ["tickets", id, "close"]) => {
            Response::json(200, &TICKETS.patch(id, &json!({ "status": "closed" }), None)?)
        }
        ("GET", ["numbers", number]) => with_number(number),
        ("GET", ["customers", customer, "open"]) => {
            Response::json(200, &open_tickets(customer, &request)?)
        }
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}
