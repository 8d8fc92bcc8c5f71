//! For unit tests, which `alga-host test` runs. A guest has no such module.

use serde::Serialize;

use crate::fetch::Fetched;
use crate::http::{Request, Response};
use crate::{Result, native};

/// A request to the extension's own handler.
#[derive(Debug, Clone)]
#[must_use = "the handler runs at `send`"]
pub struct TestRequest {
    method: String,
    path: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl TestRequest {
    /// The path is percent-encoded, and may have a query string.
    pub fn new(method: &str, path: &str) -> Self {
        Self { method: method.into(), path: path.into(), headers: Vec::new(), body: Vec::new() }
    }

    pub fn get(path: &str) -> Self {
        Self::new("GET", path)
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.into()));
        self
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sends a value as JSON, with that content type unless another is set.
    pub fn json(self, value: &impl Serialize) -> Self {
        let request = self.body(serde_json::to_vec(value).expect("the body is not JSON"));
        if request.headers.iter().any(|(name, _)| name == "content-type") {
            return request;
        }
        request.header("content-type", "application/json")
    }

    /// Runs the function that `export_handler!` names. Its error is answered as in a guest.
    pub fn send(self, handler: impl FnOnce(Request) -> Result<Response>) -> Fetched {
        if is_built() {
            let native::Response { status, headers, body } =
                ask("test.invoke", (self.method, self.path, self.headers, self.body));
            return Fetched { status, headers, body };
        }
        let head: Request = ask("test.request", (&self.method, &self.path, self.headers));
        let answer = handler(Request { body: self.body, ..head });
        let Response { status, headers, body } = answer.unwrap_or_else(|it| Response::error(&it));
        let native::Response { headers, body: file, .. } =
            ask("test.response", (self.method, self.path, status, headers));
        Fetched { status, headers, body: if file.is_empty() { body } else { file } }
    }
}

/// Lets this test call an origin, such as that of its mock on `http://127.0.0.1:PORT`.
pub fn allow_origin(origin: &str) {
    ask("test.allow_origin", [origin])
}

/// Runs the jobs that are due, those that they enqueue too, and says how many runs that was.
pub fn run_jobs(mut handler: impl FnMut(Request) -> Result<Response>) -> u32 {
    let mut runs = 0;
    if is_built() {
        while ask("test.run_job", [runs]) {
            runs += 1;
        }
        return runs;
    }
    while let Some(request) = ask("test.next_job", [runs]) {
        let Response { status, headers, body } =
            handler(request).unwrap_or_else(|it| Response::error(&it));
        ask::<()>("test.end_job", (status, headers, String::from_utf8_lossy(&body)));
        runs += 1;
    }
    runs
}

/// Lets time pass for this test's storage: records expire, and jobs and schedules fall due.
pub fn advance_clock(seconds: u64) {
    ask("test.advance_clock", [seconds])
}

/// Whether requests and jobs go to the built component.
fn is_built() -> bool {
    std::env::var_os("ALGA_TEST_BUILT").is_some_and(|it| !it.is_empty())
}

fn ask<T: serde::de::DeserializeOwned>(function: &str, arguments: impl Serialize) -> T {
    native::call::<T, ()>(function, arguments).expect("this function refuses nothing")
}
