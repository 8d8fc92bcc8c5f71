//! The storage routes. The router and the OpenAPI document are both made from this table.

use crate::storage::wire::Operation;
use http::Method;

pub const INTERNAL: &str = "/api/internal/ext-storage/install/{installId}";
pub const EXECUTE: &str = "/v1/execute";
pub const FILE: &str = "/api/ext-storage/install/{installId}/{namespace}/files/{key}";
const REST_PREFIX: &str = "/api/ext-storage/install/{installId}";

/// A REST route, and the operation that it stands for.
pub struct Route {
    pub method: Method,
    suffix: &'static str,
    pub operation: Operation,
    pub summary: &'static str,
}

impl Route {
    pub fn path(&self) -> String {
        format!("{REST_PREFIX}{}", self.suffix)
    }

    /// Otherwise the operation's fields come in the query string.
    pub fn has_body(&self) -> bool {
        !matches!(self.method, Method::GET | Method::DELETE)
    }
}

const fn route(
    method: Method,
    suffix: &'static str,
    operation: Operation,
    summary: &'static str,
) -> Route {
    Route { method, suffix, operation, summary }
}

const RECORDS: &str = "/{namespace}/records";
const RECORD: &str = "/{namespace}/records/{key}";

pub static REST: [Route; 18] = [
    route(Method::GET, RECORDS, Operation::List, "List one page of records"),
    route(Method::POST, RECORDS, Operation::BulkPut, "Write up to 20 records, all or none"),
    route(Method::GET, RECORD, Operation::Get, "Read a record"),
    route(Method::PUT, RECORD, Operation::Put, "Create or replace a record"),
    route(Method::DELETE, RECORD, Operation::Delete, "Delete a record"),
    route(Method::PATCH, RECORD, Operation::Patch, "Merge a patch into a record"),
    route(
        Method::POST,
        "/{namespace}/records/{key}/increment",
        Operation::Increment,
        "Add to a counter",
    ),
    route(
        Method::GET,
        "/{namespace}/records/{key}/history",
        Operation::History,
        "List a key's revisions",
    ),
    route(
        Method::POST,
        "/{namespace}/get-many",
        Operation::GetMany,
        "Read up to 100 keys from one snapshot",
    ),
    route(Method::POST, "/{namespace}/query", Operation::Query, "Read one page of an index"),
    route(
        Method::POST,
        "/{namespace}/totals",
        Operation::Totals,
        "Read one page of a total's groups",
    ),
    route(
        Method::POST,
        "/{namespace}/delete-range",
        Operation::DeleteRange,
        "Delete up to 1,000 records of a range of keys",
    ),
    route(
        Method::GET,
        "/{namespace}/changes",
        Operation::Changes,
        "Read or follow a namespace's changes",
    ),
    route(Method::POST, "/commit", Operation::Commit, "Apply checks and mutations atomically"),
    // Not `/jobs/{jobId}`, which would hide a namespace of that name.
    route(Method::POST, "/jobs", Operation::Enqueue, "Add a job to a queue"),
    route(Method::GET, "/jobs", Operation::GetJob, "Show a job that has not succeeded yet"),
    route(Method::DELETE, "/jobs", Operation::CancelJob, "Cancel a job"),
    route(Method::GET, "/usage", Operation::Usage, "Show usage beside its limits"),
];
