//! Runs an extension for a request.

pub mod execute;

use super::auth::request_id;
use super::storage::files::with_file;
use super::{Shared, auth::Accept, exchange::Answer};
use crate::model::{Error, routes};
use crate::runtime::Trigger;
use crate::runtime::{BODY_BYTES, Invocation};
use crate::storage::files::File;
use axum::extract::{Request, State};
use axum::{body::Body, response::Response};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use std::convert::Infallible;
use uuid::Uuid;

/// Without `allow-same-origin`, each page has an origin of its own that matches no other.
const PAGE_POLICY: &str = "sandbox allow-scripts allow-forms allow-downloads";

pub async fn invoke(State(app): Shared, request: Request) -> Answer {
    let (mut head, body) = request.into_parts();
    let uri = head.uri.clone();
    let rest = uri.path().strip_prefix("/api/ext/").unwrap_or_default();
    let (install, path) = rest.split_once('/').unwrap_or((rest, ""));
    let (install, trigger) = match app.admit_public(&mut head, install, &format!("/{path}")).await?
    {
        Some(install) => (install, Trigger::Public),
        None => {
            let caller = app.authenticate(&head, install, Accept::Either).await?;
            if !caller.may_invoke {
                app.host.metrics().denied.get_or_create(&[("lacking", "grant")]).inc();
                return Err(Error::unauthorized("this token has no invoke access").into());
            }
            (caller.install, Trigger::Request)
        }
    };
    let target =
        head.uri.query().map_or_else(|| format!("/{path}"), |query| format!("/{path}?{query}"));
    head.uri = target.parse().map_err(|error| Error::invalid("path", format!("path: {error}")))?;
    // Strangers have buffers of their own, so that slow bodies cannot shut out the install's own callers.
    let owner = if matches!(trigger, Trigger::Public) {
        Uuid::from_u128(!install.as_u128())
    } else {
        install
    };
    let received = app.receive(owner, body, BODY_BYTES).await?;
    let (is_head, request_id) = (head.method == Method::HEAD, request_id(&head));
    let ranged = [header::RANGE, header::IF_RANGE]
        .into_iter()
        .filter_map(|name| Some((name.clone(), head.headers.get(name)?.clone())));
    let ranged = HeaderMap::from_iter(ranged);
    let (prefix, host) = (routes::prefix_of(install), head.headers.get(header::HOST).cloned());
    if let Ok(prefix) = prefix.parse() {
        head.headers.insert(routes::PREFIX_HEADER, prefix);
    }
    let request = http::Request::from_parts(head, received.bytes.clone());

    let invocation = Invocation { install, request_id, trigger, request };
    let (mut head, mut body) = app.host.run(invocation).await?.response?.into_parts();
    if let Some(location) = head.headers.get_mut(header::LOCATION)
        && let Some(within) = within_install(location, &prefix, host.as_ref())
    {
        *location = within;
    }
    // Appended: a browser enforces every policy, so the guest's own can only be stricter.
    head.headers.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
    if matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        body.clear();
    } else if let Some(file) = head.extensions.remove::<File>() {
        return Ok(with_file(Response::from_parts(head, Body::empty()), file, &ranged)?);
    }
    if head.status == StatusCode::NO_CONTENT {
        head.headers.remove(header::CONTENT_LENGTH);
    } else if is_head {
        if !body.is_empty() {
            head.headers.entry(header::CONTENT_LENGTH).or_insert(body.len().into());
        }
        // For an empty body of known size, the router would declare a length of 0.
        let nothing = futures_util::stream::empty::<Result<Bytes, Infallible>>();
        return Ok(Response::from_parts(head, Body::from_stream(nothing)));
    }
    Ok(Response::from_parts(head, received.answer_with(body)))
}

/// A guest sees itself at the root of `http://HOST`, so that is what a path or such a URL means.
fn within_install(
    location: &HeaderValue,
    prefix: &str,
    host: Option<&HeaderValue>,
) -> Option<HeaderValue> {
    let location = str::from_utf8(location.as_bytes()).ok()?;
    let own = host.and_then(|it| location.strip_prefix("http://")?.strip_prefix(it.to_str().ok()?));
    let path = own.unwrap_or(location);
    // To a browser, either of these after the slash starts a host's name.
    path.strip_prefix('/').filter(|rest| !rest.starts_with(['/', '\\']))?;
    let prefix = if path.starts_with(prefix) { "" } else { prefix };
    format!("{prefix}{path}").try_into().ok()
}
