//! Makes the calls that its request lists, through plain `wasi:http`, and says what came of each.

wit_bindgen::generate!({ path: "../../../wit" });

use exports::alga::storage::handler::{Guest, Request, Response};
use serde::Deserialize;
use wasip2::http::{
    outgoing_handler,
    types::{
        Fields, FutureIncomingResponse, Method, OutgoingBody, OutgoingRequest, RequestOptions,
        Scheme,
    },
};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
struct Call {
    origin: String,
    path: Option<String>,
    method: Option<String>,
    headers: Vec<(String, String)>,
    body_bytes: usize,
    /// `drop` or `forget` the body, in place of finishing it.
    body_end: String,
    first_byte_ms: Option<u64>,
}

type Started = Result<FutureIncomingResponse, String>;

struct Caller;
export!(Caller);

impl Guest for Caller {
    fn handle(request: Request) -> Response {
        let calls: Vec<Call> = serde_json::from_slice(&request.body).unwrap();
        let results: Vec<String> = match request.path.as_str() {
            "/together" => {
                calls.iter().map(start).collect::<Vec<_>>().into_iter().map(finish).collect()
            }
            // Starts all, and returns as soon as the last has been answered.
            "/abandon" => {
                let mut started: Vec<_> = calls.iter().map(start).collect();
                let last = started.pop().map(finish);
                std::mem::forget(started);
                last.into_iter().collect()
            }
            _ => calls.iter().map(start).map(finish).collect(),
        };
        Response { status: 200, headers: Vec::new(), body: serde_json::to_vec(&results).unwrap() }
    }
}

fn start(call: &Call) -> Started {
    let fields = Fields::new();
    for (name, value) in &call.headers {
        fields.append(name, value.as_bytes()).map_err(|error| format!("{error:?}"))?;
    }
    let (request, options) = (OutgoingRequest::new(fields), RequestOptions::new());
    let (scheme, authority) = call.origin.split_once("://").unwrap();
    let refused = |()| "unsettable".to_owned();
    request.set_scheme(Some(&Scheme::Other(scheme.into()))).map_err(refused)?;
    request.set_authority(Some(authority)).map_err(refused)?;
    request.set_path_with_query(Some(call.path.as_deref().unwrap_or("/"))).map_err(refused)?;
    request.set_method(&Method::Other(call.method.clone().unwrap_or("GET".into()))).unwrap();
    options.set_first_byte_timeout(call.first_byte_ms.map(|ms| ms * 1_000_000)).unwrap();
    let body = request.body().unwrap();
    let pending =
        outgoing_handler::handle(request, Some(options)).map_err(|error| format!("{error:?}"))?;
    let stream = body.write().unwrap();
    for chunk in vec![b'x'; call.body_bytes].chunks(4096) {
        stream.blocking_write_and_flush(chunk).unwrap();
    }
    drop(stream);
    match call.body_end.as_str() {
        "drop" => drop(body),
        "forget" => std::mem::forget(body),
        _ => OutgoingBody::finish(body, None).unwrap(),
    }
    Ok(pending)
}

/// The status and the body's length, or the error's name.
fn finish(started: Started) -> String {
    let answer = started.and_then(|pending| {
        pending.subscribe().block();
        pending.get().unwrap().unwrap().map_err(|error| format!("{error:?}"))
    });
    let response = match answer {
        Ok(response) => response,
        Err(error) => return error.split("::").last().unwrap().replace("(None)", ""),
    };
    let body = response.consume().unwrap();
    let (stream, mut length) = (body.stream().unwrap(), 0);
    while let Ok(chunk) = stream.blocking_read(1 << 20) {
        length += chunk.len();
    }
    format!("{} {length}", response.status())
}
