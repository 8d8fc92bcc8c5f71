//! Runs an extension for a request, and filters the headers that pass in each direction.

use super::{
    Shared,
    auth::{Accept, GATEWAY_HEADER, RUNNER_HEADER},
    exchange::Answer,
};
use crate::{model::Error, runtime::BODY_BYTES};
use axum::{
    body::Body,
    extract::{Request, State},
    response::Response,
};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use std::convert::Infallible;

const HOP_BY_HOP: [&str; 6] =
    ["connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];
const HOP_BY_HOP_PREFIX: &str = "proxy-";

/// Cookies are credentials too, and a browser sends the platform's to every extension alike.
const KEPT_FROM_GUESTS: [&str; 5] =
    ["authorization", "cookie", RUNNER_HEADER, GATEWAY_HEADER, "expect"];

/// All extensions share one origin, and these act on the whole of it or on the proxy before it.
const KEPT_FROM_CLIENTS: [&str; 17] = [
    "content-length",
    "set-cookie",
    "set-cookie2",
    "clear-site-data",
    "service-worker-allowed",
    "strict-transport-security",
    "alt-svc",
    "nel",
    "report-to",
    "reporting-endpoints",
    "www-authenticate",
    "accept-ch",
    "origin-agent-cluster",
    "use-as-dictionary",
    "set-login",
    "x-sendfile",
    "x-lighttpd-send-file",
];
const KEPT_FROM_CLIENTS_PREFIXES: [&str; 2] = ["access-control-", "x-accel-"];

/// Without `allow-same-origin`, each page has an origin of its own that matches no other.
const PAGE_POLICY: &str = "sandbox allow-scripts allow-forms allow-downloads";

pub async fn invoke(State(app): Shared, request: Request) -> Answer {
    let (mut head, body) = request.into_parts();
    let rest = head.uri.path().strip_prefix("/api/ext/").unwrap_or_default();
    let (install, path) = rest.split_once('/').unwrap_or((rest, ""));
    let caller = app.authenticate(&head, install, Accept::Either).await?;
    if !caller.may_invoke {
        app.host.services().metrics.denied.get_or_create(&[("lacking", "grant")]).inc();
        return Err(Error::unauthorized("this token has no invoke access").into());
    }
    let target =
        head.uri.query().map_or_else(|| format!("/{path}"), |query| format!("/{path}?{query}"));
    head.uri = target.parse().map_err(|error| Error::invalid("path", format!("path: {error}")))?;
    hide_from_guest(&mut head.headers);
    let received = app.receive(caller.install, body, BODY_BYTES).await?;
    let is_head = head.method == Method::HEAD;
    let request = http::Request::from_parts(head, received.bytes.clone());

    let (mut head, mut body) =
        app.host.invoke_logged(caller.install, &caller.request_id, request).await?.into_parts();
    let declared = declared_length(&head.headers);
    strip(&mut head.headers, |name| {
        KEPT_FROM_CLIENTS.contains(&name)
            || KEPT_FROM_CLIENTS_PREFIXES.iter().any(|it| name.starts_with(it))
    });
    // Appended: a browser enforces every policy, so the guest's own can only be stricter.
    head.headers.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
    if matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        body.clear();
    }
    if is_head && head.status != StatusCode::NO_CONTENT {
        // No body follows, so only the guest knows how long that of a GET would be.
        let length = declared.or(Some(body.len() as u64).filter(|length| *length > 0));
        head.headers.extend(length.map(|length| (header::CONTENT_LENGTH, length.into())));
        // For an empty body of known size, the router would declare a length of 0.
        let nothing = futures_util::stream::empty::<Result<Bytes, Infallible>>();
        return Ok(Response::from_parts(head, Body::from_stream(nothing)));
    }
    Ok(Response::from_parts(head, received.answer_with(body)))
}

pub fn hide_from_guest(headers: &mut HeaderMap) {
    strip(headers, |name| KEPT_FROM_GUESTS.contains(&name));
}

/// The guest's `Content-Length`, if it gives one number.
fn declared_length(headers: &HeaderMap) -> Option<u64> {
    let given = headers.get_all(header::CONTENT_LENGTH);
    let mut lengths = given.iter().map(|value| value.to_str().ok()?.trim().parse().ok());
    let first = lengths.next()?;
    first.filter(|_| lengths.all(|other| other == first))
}

/// Removes hop-by-hop headers, those that `Connection` names, and the unwanted ones.
fn strip(headers: &mut HeaderMap, unwanted: impl Fn(&str) -> bool) {
    let listed = headers.get_all(header::CONNECTION).iter().filter_map(|value| value.to_str().ok());
    let listed: Vec<&str> = listed.flat_map(|names| names.split(',')).map(str::trim).collect();
    let doomed = headers.keys().filter(|name| {
        let name = name.as_str();
        let hop_by_hop = HOP_BY_HOP.contains(&name) || name.starts_with(HOP_BY_HOP_PREFIX);
        hop_by_hop || unwanted(name) || listed.iter().any(|it| it.eq_ignore_ascii_case(name))
    });
    for name in doomed.cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
}
