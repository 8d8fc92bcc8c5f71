//! `http`, as a door to a [`Caller`](crate::runtime::outgoing::Caller).

use super::Invoked;
use super::wit;
use super::wit::types::{HttpError, HttpHeader, HttpRequest, HttpResponse};
use crate::runtime::HEADER_BYTES;
use crate::runtime::outgoing::{Failure, Timeouts, move_login_to_header};
use bytes::Bytes;
use http::{HeaderMap, Request};
use http_body_util::Full;
use url::Url;

const FUNCTION: &str = "http.fetch";

impl wit::http::Host for Invoked {
    async fn fetch(&mut self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let request = prepare(request).map_err(|(kind, cause)| {
            self.explain(FUNCTION, cause);
            kind
        })?;
        let sent = self.caller.send(request, Timeouts::default()).await;
        let (head, body) = sent
            .map_err(|failure| {
                self.explain(FUNCTION, &failure);
                kind_of(&failure)
            })?
            .into_parts();
        let (status, headers) = (head.status.as_u16(), wit_headers(&head.headers));
        Ok(HttpResponse { status, headers, body: Some(body.into()) })
    }
}

pub fn wit_headers(headers: &HeaderMap) -> Vec<HttpHeader> {
    let pairs =
        headers.iter().map(|(name, value)| (name, String::from_utf8_lossy(value.as_bytes())));
    pairs.map(|(name, value)| HttpHeader { name: name.to_string(), value: value.into() }).collect()
}

/// A refusal quotes nothing of the request, any part of which may hold a secret.
fn prepare(request: HttpRequest) -> Result<Request<Full<Bytes>>, (HttpError, &'static str)> {
    let HttpRequest { method, url, headers, body } = request;
    let sizes = headers.iter().map(|it| it.name.len() + it.value.len());
    if method.len() + sizes.sum::<usize>() > HEADER_BYTES {
        return Err((HttpError::Internal, "the request's headers are too large"));
    }
    // The platform reads a URL as browsers do, so guests leave spaces and the like unescaped.
    let url = (url.len() <= HEADER_BYTES).then(|| Url::parse(&url).ok()).flatten();
    let uri: Option<http::Uri> = url.and_then(|url| url.as_str().parse().ok());
    let uri = uri.ok_or((HttpError::InvalidUrl, "its URL is not an absolute one, or too long"))?;
    let request = Request::builder().method(method.as_str()).uri(uri);
    let request = headers
        .into_iter()
        .fold(request, |it, header| it.header(header.name, header.value.into_bytes()));
    let request = request.body(Full::new(body.unwrap_or_default().into()));
    let invalid = |_| (HttpError::Internal, "its method or a header is not valid in HTTP");
    let (mut head, body) = request.map_err(invalid)?.into_parts();
    move_login_to_header(&mut head);
    Ok(Request::from_parts(head, body))
}

fn kind_of(failure: &Failure) -> HttpError {
    match (failure, failure.outcome()) {
        (Failure::BadUrl(_), _) => HttpError::InvalidUrl,
        (Failure::GrantsUnknown(_), _) => HttpError::Internal,
        (Failure::Tunnel | Failure::TooManyCalls | Failure::TooManyBytes, _) | (_, "denied") => {
            HttpError::NotAllowed
        }
        _ => HttpError::Transport,
    }
}
