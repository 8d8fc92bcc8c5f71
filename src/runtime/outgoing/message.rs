//! One request and its response, over a connection of their own.

use super::{Timeouts, budget::Budget, failure::Failure, within};
use crate::model::network::Origin;
use crate::runtime::{BODY_BYTES, HEADER_BYTES};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use futures_util::FutureExt;
use http::header::{AUTHORIZATION, CONTENT_LENGTH, HOST, TRANSFER_ENCODING, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri, request::Parts};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use std::{error::Error, future::pending, io};
use tokio::io::{AsyncRead, AsyncWrite};

/// These say where a request goes, where it ends, or what becomes of the connection.
const NOT_THE_GUESTS_TO_SET: [&str; 13] = [
    "connection",
    "content-length",
    "expect",
    "host",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

pub fn origin_of(url: &Uri) -> Result<Origin, Failure> {
    let authority = url.authority().map_or("", |it| it.as_str());
    Origin::from_parts(url.scheme_str().unwrap_or_default(), authority).map_err(Failure::BadUrl)
}

/// The header that a URL's `USER:PASSWORD` stands for.
pub fn basic_auth(login: &str) -> Option<HeaderValue> {
    let colon = if login.contains(':') { "" } else { ":" };
    let encoded = STANDARD.encode(Vec::from_iter(percent_decode_str(&format!("{login}{colon}"))));
    format!("Basic {encoded}").try_into().ok()
}

/// Moves a user and a password from the URL into `Authorization`, unless the guest has set that.
pub fn move_login_to_header(head: &mut Parts) -> Option<()> {
    let (login, host) = head.uri.authority()?.as_str().rsplit_once('@')?;
    head.headers.try_entry(AUTHORIZATION).ok()?.or_try_insert(basic_auth(login)?).ok()?;
    let mut parts = head.uri.clone().into_parts();
    parts.authority = host.parse().ok();
    head.uri = Uri::from_parts(parts).ok()?;
    Some(())
}

/// The request as it is sent: nothing in it names another origin than the one that was judged.
pub fn prepare(origin: &Origin, head: Parts, body: Bytes) -> Result<Request<Full<Bytes>>, Failure> {
    let Parts { method, uri, mut headers, .. } = head;
    if method.as_str().eq_ignore_ascii_case("CONNECT") {
        return Err(Failure::Tunnel);
    }
    let size: usize = headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if size > HEADER_BYTES {
        return Err(Failure::RequestHeadTooLarge);
    }
    // To a server, a target such as `http://other/` overrules the Host header.
    let bad_path = || Failure::BadUrl("its path must start with a slash");
    if !uri.path().starts_with('/') {
        return Err(bad_path());
    }
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let target = Uri::builder().path_and_query(format!("{}{query}", uri.path())).build();

    for name in NOT_THE_GUESTS_TO_SET {
        headers.remove(name);
    }
    let host =
        origin.authority().try_into().map_err(|_| Failure::BadUrl("its host is not text"))?;
    let mut added = vec![(HOST, host)];
    if !body.is_empty() || [Method::POST, Method::PUT, Method::PATCH].contains(&method) {
        added.push((CONTENT_LENGTH, body.len().into()));
    }
    // Some services refuse a request that has none.
    if !headers.contains_key(USER_AGENT) {
        added.push((USER_AGENT, HeaderValue::from_static("alga-host")));
    }
    for (name, value) in added {
        headers.try_insert(name, value).map_err(|_| Failure::RequestHeadTooLarge)?;
    }
    let mut request = Request::new(Full::new(body));
    *request.uri_mut() = target.map_err(|_| bad_path())?;
    (*request.method_mut(), *request.headers_mut()) = (method, headers);
    Ok(request)
}

/// Sends the request and reads the whole response. A redirect is a response like any other.
pub async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<Full<Bytes>>,
    timeouts: Timeouts,
    budget: &Budget,
) -> Result<Response<Bytes>, Failure> {
    // RFC 9112 has a client join the lines of a folded header.
    let handshake = http1::Builder::new()
        .max_buf_size(HEADER_BYTES)
        .allow_obsolete_multiline_headers_in_responses(true)
        .handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.map_err(diagnose)?;
    let response = async {
        let answered = within(timeouts.first_byte, sender.send_request(request)).await;
        let (head, body) = answered.ok_or(Failure::ReadTimeout)?.map_err(diagnose)?.into_parts();
        // Only a switch of protocols gets this far, and none was asked for.
        if head.status.is_informational() {
            return Err(Failure::Protocol);
        }
        let body = read_body(&head.headers, body, timeouts, budget).await?;
        Ok(Response::from_parts(head, body))
    };
    // The connection is driven here and not by a task, so that dropping the call closes it.
    // However it ends, the response hears of that.
    tokio::select! {
        response = response => response,
        never = connection.map(drop).then(|()| pending()) => never,
    }
}

async fn read_body(
    headers: &HeaderMap,
    mut body: Incoming,
    timeouts: Timeouts,
    budget: &Budget,
) -> Result<Bytes, Failure> {
    if body.size_hint().lower() > BODY_BYTES as u64 {
        return Err(Failure::ResponseTooLarge);
    }
    let ends_with_connection =
        !headers.contains_key(CONTENT_LENGTH) && !headers.contains_key(TRANSFER_ENCODING);
    let mut whole = Vec::new();
    while let Some(frame) =
        within(timeouts.between_bytes, body.frame()).await.ok_or(Failure::ReadTimeout)?
    {
        let data = match frame {
            Ok(frame) => frame.into_data().unwrap_or_default(),
            // Many small servers close without saying so in TLS, and browsers accept that.
            Err(error) if ends_with_connection && is_unannounced_end(&error) => break,
            Err(error) => return Err(diagnose(error)),
        };
        if whole.len() + data.len() > BODY_BYTES {
            return Err(Failure::ResponseTooLarge);
        }
        budget.count_body_bytes(data.len())?;
        whole.extend_from_slice(&data);
    }
    Ok(whole.into_boxed_slice().into())
}

fn is_unannounced_end(error: &hyper::Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::UnexpectedEof)
}

fn diagnose(error: hyper::Error) -> Failure {
    if error.is_parse_too_large() {
        Failure::ResponseHeadTooLarge
    } else if error.is_parse() {
        Failure::Protocol
    } else {
        Failure::ResponseIncomplete
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prepared(request: http::request::Builder) -> Result<Request<Full<Bytes>>, Failure> {
        let (head, ()) = request.body(()).unwrap().into_parts();
        prepare(&origin_of(&head.uri)?, head, "body".into())
    }

    #[test]
    fn only_the_host_says_where_a_request_goes_and_where_it_ends() {
        let request = Request::post("https://A.test.:443//other.test/?q")
            .header("host", "other.test")
            .header("host", "third.test")
            .header("content-length", "1")
            .header("transfer-encoding", "chunked")
            .header("authorization", "kept");
        let request = prepared(request).unwrap();
        assert_eq!(
            (request.uri().host(), request.uri().to_string()),
            (None, "//other.test/?q".into())
        );
        let mut headers: Vec<_> = request
            .headers()
            .iter()
            .map(|(name, it)| format!("{name}={}", it.to_str().unwrap()))
            .collect();
        headers.sort();
        assert_eq!(
            headers,
            ["authorization=kept", "content-length=4", "host=a.test", "user-agent=alga-host"]
        );
        assert_eq!(prepared(Request::get("https://a.test?q")).unwrap().uri(), "/?q");
    }

    #[test]
    fn a_tunnel_a_password_and_a_relative_url_are_refused() {
        assert!(matches!(prepared(Request::connect("https://a.test/")), Err(Failure::Tunnel)));
        for url in ["https://a.test@b.test/", "/path", "ftp://a.test/"] {
            assert!(matches!(prepared(Request::get(url)), Err(Failure::BadUrl(_))), "{url}");
        }
    }
}
