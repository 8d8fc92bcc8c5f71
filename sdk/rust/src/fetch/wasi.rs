//! Sends a guest's request through `wasi:http`.

use wasip2::http::outgoing_handler;
use wasip2::http::types::{
    ErrorCode as HttpError, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest,
    RequestOptions, Scheme,
};
use wasip2::io::streams::StreamError;

use super::{Fetch, Fetched, bad_header, bad_method, bad_url, failure};
use crate::{Error, ErrorCode, Result};

/// The most that `wasi:io` takes in one blocking write.
const WRITE_BYTES: usize = 4096;
const READ_BYTES: u64 = 1 << 20;

pub fn send(fetch: Fetch) -> Result<Fetched> {
    let request = request(&fetch)?;
    let body = request.body().map_err(unexpected)?;
    let pending = outgoing_handler::handle(request, options(&fetch)).map_err(failure)?;
    // If the body is not taken, the response says why.
    let _ = write_body(body, &fetch.body);
    pending.subscribe().block();
    let answered = pending.get().unwrap_or(Err(())).map_err(unexpected)?;
    read_response(&answered.map_err(failure)?)
}

fn request(fetch: &Fetch) -> Result<OutgoingRequest> {
    let fields = Fields::new();
    for (name, value) in fetch.fields() {
        fields.append(&name, &value).map_err(|_| bad_header(&name))?;
    }
    let request = OutgoingRequest::new(fields);
    request.set_method(&Method::Other(fetch.method.clone())).map_err(|()| bad_method())?;
    set_url(&request, fetch).ok_or_else(bad_url)?;
    Ok(request)
}

fn set_url(request: &OutgoingRequest, fetch: &Fetch) -> Option<()> {
    let (is_https, authority, path) = fetch.target()?;
    request.set_scheme(Some(if is_https { &Scheme::Https } else { &Scheme::Http })).ok()?;
    request.set_authority(Some(authority)).ok()?;
    request.set_path_with_query(Some(&path)).ok()
}

fn options(fetch: &Fetch) -> Option<RequestOptions> {
    let nanoseconds = Some(fetch.timeout_nanoseconds()?);
    let options = RequestOptions::new();
    options.set_connect_timeout(nanoseconds).ok()?;
    options.set_first_byte_timeout(nanoseconds).ok()?;
    options.set_between_bytes_timeout(nanoseconds).ok()?;
    Some(options)
}

fn write_body(body: OutgoingBody, bytes: &[u8]) -> Option<()> {
    let stream = body.write().ok()?;
    bytes.chunks(WRITE_BYTES).try_for_each(|chunk| stream.blocking_write_and_flush(chunk)).ok()?;
    drop(stream);
    OutgoingBody::finish(body, None).ok()
}

fn read_response(response: &IncomingResponse) -> Result<Fetched> {
    let as_text = |(name, value): (String, Vec<u8>)| (name, String::from_utf8_lossy(&value).into());
    let headers = response.headers().entries().into_iter().map(as_text).collect();
    let incoming = response.consume().map_err(unexpected)?;
    let (stream, mut body) = (incoming.stream().map_err(unexpected)?, Vec::new());
    loop {
        match stream.blocking_read(READ_BYTES) {
            Ok(chunk) => body.extend(chunk),
            Err(StreamError::Closed) => {
                return Ok(Fetched { status: response.status(), headers, body });
            }
            Err(_) => return Err(failure(HttpError::HttpResponseIncomplete)),
        }
    }
}

fn unexpected<E>(_: E) -> Error {
    Error::new(ErrorCode::InternalError, "the host does not follow wasi:http")
}
