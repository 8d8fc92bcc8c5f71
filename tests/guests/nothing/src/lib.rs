//! Does nothing, to measure what an invocation itself costs.

wit_bindgen::generate!({ path: "../../../wit" });

use exports::alga::storage::handler::{Guest, Request, Response};

struct Nothing;
export!(Nothing);

impl Guest for Nothing {
    fn handle(_: Request) -> Response {
        Response { status: 204, headers: Vec::new(), body: Vec::new() }
    }
}
