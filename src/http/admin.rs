//! The admin address: metrics, and the console when there is an admin token.

use super::{
    App, Shared,
    auth::authorization,
    console,
    exchange::{self, Refused, no_such_method, no_such_route},
    places::Ticket,
};
use crate::{installs::tokens::secret_matches, model::Error};
use axum::{
    Router,
    extract::{Request, State},
    middleware::{Next, from_fn_with_state},
    response::{IntoResponse, Response},
    routing::get,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, HeaderValue, Method, header};
use std::sync::Arc;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

impl App {
    pub(super) fn admin_router(self: &Arc<Self>) -> Router {
        let mut router = Router::new().route("/metrics", get(metrics));
        if self.admin_hash.is_some() {
            router = router.merge(console::router());
        }
        router
            .fallback(no_such_route)
            .method_not_allowed_fallback(no_such_method)
            .layer(from_fn_with_state(self.clone(), guard))
            .layer(from_fn_with_state(self.clone(), exchange::observe))
            .with_state(self.clone())
    }
}

async fn metrics(State(app): Shared) -> impl IntoResponse {
    let openmetrics = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    ([(header::CONTENT_TYPE, openmetrics)], app.host.services().metrics.render())
}

/// A bearer token for programs, or a password for browsers. Unlike a cookie, a password is tied to
/// the port, so it never travels to the address that serves guests.
fn presented(headers: &HeaderMap) -> Option<Vec<u8>> {
    if let Some(token) = authorization(headers, "Bearer") {
        return Some(token.into());
    }
    let pair = STANDARD.decode(authorization(headers, "Basic")?).ok()?;
    pair.splitn(2, |byte| *byte == b':').nth(1).map(<[u8]>::to_vec)
}

async fn guard(State(app): Shared, request: Request, next: Next) -> Response {
    let headers = request.headers();
    if let Some(hash) = &app.admin_hash
        && !presented(headers).is_some_and(|secret| secret_matches(&secret, hash))
    {
        let refusal =
            Error::unauthorized("give the admin token as a bearer token or as the password");
        return (
            [(header::WWW_AUTHENTICATE, "Basic realm=\"alga-host\"")],
            Refused(refusal.with_status(401)),
        )
            .into_response();
    }
    if app.admin_hash.is_some() {
        Ticket::keep_place(request.extensions());
    }
    // A browser repeats the password for any site's form, but no other site can send this type.
    let is_json = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|it| it.as_bytes().starts_with(b"application/json"));
    if request.method() == Method::POST && !is_json {
        let refusal = Error::invalid("content-type", "content-type must be application/json");
        return Refused(refusal.with_status(415)).into_response();
    }
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.insert("cross-origin-opener-policy", HeaderValue::from_static("same-origin"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
