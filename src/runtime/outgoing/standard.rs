//! What the Fetch standard adds to a plain exchange: redirects and compression.
//!
//! The SDKs' clients ask for this with a header, so the rules are written once for all languages.
//! A request without that header is sent as it is, and so is its response.

use super::{budget::Budget, failure::Failure};
use crate::runtime::{BODY_BYTES, sharing::background::in_background};
use bytes::Bytes;
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};
use http::header::{ACCEPT, ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, LOCATION, RANGE};
use http::{HeaderValue, Method, Response, request::Parts};
use std::io::Read;
use url::Url;

/// Has the standard's modes as its values: `follow`, `manual` and `error`.
const MODE_HEADER: &str = "x-alga-redirect";
/// Tells the client where the redirects led.
pub const URL_HEADER: &str = "x-alga-url";
pub const REDIRECTS: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Redirects {
    Follow,
    Return,
    Refuse,
}

/// If the request asks for the standard's behaviour, gives it the standard's headers.
pub fn prepare(head: &mut Parts) -> Option<Redirects> {
    let mode = head.headers.remove(MODE_HEADER)?;
    // A range of a compressed body cannot be unpacked.
    let codings = if head.headers.contains_key(RANGE) { "identity" } else { "gzip, deflate" };
    for (name, value) in [(ACCEPT, "*/*"), (ACCEPT_ENCODING, codings)] {
        if !head.headers.contains_key(&name) {
            let _ = head.headers.try_insert(name, HeaderValue::from_static(value));
        }
    }
    Some(match mode.as_bytes() {
        b"follow" => Redirects::Follow,
        b"error" => Redirects::Refuse,
        _ => Redirects::Return,
    })
}

pub fn redirect_of(response: &Response<Bytes>) -> Option<&HeaderValue> {
    let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    response.headers().get(LOCATION).filter(|_| is_redirect)
}

/// Turns a request into the one that a redirect asks for.
pub fn follow(
    (head, body): (&mut Parts, &mut Bytes),
    status: u16,
    location: &HeaderValue,
) -> Result<(), Failure> {
    let unusable = || Failure::Redirect("its Location is no URL");
    let from = Url::parse(&head.uri.to_string()).map_err(|_| unusable())?;
    let to = from.join(&String::from_utf8_lossy(location.as_bytes())).map_err(|_| unusable())?;
    head.uri = to.as_str().parse().map_err(|_| unusable())?;

    let becomes_get = match status {
        301 | 302 => head.method == Method::POST,
        303 => head.method != Method::HEAD,
        _ => false,
    };
    if becomes_get {
        (head.method, *body) = (Method::GET, Bytes::new());
    }
    let is_dropped = |name: &str| {
        (becomes_get && name.starts_with("content-"))
            || (to.origin() != from.origin() && is_credential(name))
    };
    let dropped = head.headers.keys().filter(|name| is_dropped(name.as_str()));
    for name in Vec::from_iter(dropped.cloned()) {
        head.headers.remove(name);
    }
    Ok(())
}

/// The standard knows only `Authorization`, but many services take their key in a header of their own.
fn is_credential(name: &str) -> bool {
    ["auth", "cookie", "key", "token", "secret"].iter().any(|word| name.contains(word))
}

/// A body in any other coding stays as it is, with its `Content-Encoding`.
pub async fn unpack(response: &mut Response<Bytes>, budget: &Budget) -> Result<(), Failure> {
    let coding =
        response.headers().get(CONTENT_ENCODING).map(|it| it.as_bytes().to_ascii_lowercase());
    let packed = std::io::Cursor::new(response.body().clone());
    let decoder: Box<dyn Read + Send> = match coding.as_deref() {
        _ if response.body().is_empty() => return Ok(()),
        Some(b"gzip" | b"x-gzip") => Box::new(MultiGzDecoder::new(packed)),
        Some(b"deflate") => Box::new(ZlibDecoder::new(packed)),
        _ => return Ok(()),
    };
    let read = in_background("unpacker", || {
        let mut body = Vec::new();
        decoder.take(BODY_BYTES as u64 + 1).read_to_end(&mut body).map(|_| body)
    });
    let body = read.await.flatten().map_err(|_| Failure::BadCompression)?;
    budget.count_body_bytes(body.len())?;
    if body.len() > BODY_BYTES {
        return Err(Failure::ResponseTooLarge);
    }
    *response.body_mut() = body.into_boxed_slice().into();
    for name in [CONTENT_ENCODING, CONTENT_LENGTH] {
        response.headers_mut().remove(name);
    }
    Ok(())
}
