//! Which headers pass to a guest and from it, whichever door the request came through.

use crate::model::jobs::{ATTEMPT_HEADER, ID_HEADER};
use bytes::Bytes;
use http::{HeaderMap, Request, Response, Uri, header};

const HOP_BY_HOP: [&str; 6] =
    ["connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];
const HOP_BY_HOP_PREFIX: &str = "proxy-";

/// Cookies are credentials too, and a browser sends the platform's to every extension alike.
const KEPT_FROM_GUESTS: [&str; 7] = [
    "authorization",
    "cookie",
    "x-runner-auth",
    "x-runner-service-token",
    "expect",
    ID_HEADER,
    ATTEMPT_HEADER,
];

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

/// `kept` are those that the guest gets this time, although it does not as a rule.
pub fn filter_request(request: &mut Request<Bytes>, kept: &[&str]) {
    strip(request.headers_mut(), |name| KEPT_FROM_GUESTS.contains(&name) && !kept.contains(&name));
    let mut target = request.uri().clone().into_parts();
    if let Some((_credentials, host)) =
        request.uri().authority().and_then(|it| it.as_str().rsplit_once('@'))
    {
        target.authority = host.parse().ok();
        *request.uri_mut() = Uri::from_parts(target).unwrap_or_default();
    }
}

/// The answer to HEAD keeps its length, since only the guest knows how long that of a GET would be.
pub fn filter_response(response: &mut Response<Bytes>, is_head: bool, is_public: bool) {
    let headers = response.headers_mut();
    let length = declared_length(headers).filter(|_| is_head);
    strip(headers, |name| {
        // What anyone may call, any page may read; but none may have the browser's credentials sent.
        let is_cors =
            name.starts_with("access-control-") && name != "access-control-allow-credentials";
        KEPT_FROM_CLIENTS.contains(&name)
            || (KEPT_FROM_CLIENTS_PREFIXES.iter().any(|it| name.starts_with(it))
                && !(is_public && is_cors))
    });
    headers.extend(length.map(|length| (header::CONTENT_LENGTH, length.into())));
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
