//! The admin address: metrics, and the admin API and the console when there is an admin token.

use super::exchange::{self, Refused, json_response, no_such_method, no_such_route};
use super::{App, Shared, admin_api, console, openapi};
use super::{auth::authorization, server::connection_limit::mark_authenticated};
use crate::{installs::tokens::secret_matches, model::Error};
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use base64::{Engine, engine::general_purpose::STANDARD};
use http::{HeaderMap, HeaderValue, Method, header};
use std::sync::Arc;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

impl App {
    pub(super) fn admin_router(self: &Arc<Self>) -> Router {
        let mut router = Router::new().route("/metrics", get(metrics));
        if self.admin_hash.is_some() {
            let document = bytes::Bytes::from(openapi::admin_document().to_string());
            router = router
                .merge(console::router())
                .merge(admin_api::router())
                .route("/openapi.json", get(async move || json_response(document)));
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
    ([(header::CONTENT_TYPE, openmetrics)], app.host.metrics().render())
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

/// The admin API takes no password. A browser would repeat one for any site's form or image, but it
/// never adds a bearer token by itself. So the API need not mind what type a body claims to have.
fn refusal_of_api_call(app: &App, request: &Request) -> Option<Response> {
    let token = authorization(request.headers(), "Bearer");
    let why = match &app.admin_hash {
        Some(hash) if token.is_some_and(|it| secret_matches(it.as_bytes(), hash)) => return None,
        Some(_) => "give the admin token as a bearer token",
        None => "the admin API is closed; start the host with ALGA_ADMIN_TOKEN to open it",
    };
    app.host.metrics().denied.get_or_create(&[("lacking", "credential")]).inc();
    Some(Refused(Error::unauthorized(why).with_status(401)).into_response())
}

fn refusal_of_browser_call(app: &App, request: &Request) -> Option<Response> {
    let headers = request.headers();
    if let Some(hash) = &app.admin_hash
        && !presented(headers).is_some_and(|secret| secret_matches(&secret, hash))
    {
        let refusal =
            Error::unauthorized("give the admin token as a bearer token or as the password");
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"alga-host\"")];
        return Some((challenge, Refused(refusal.with_status(401))).into_response());
    }
    // A browser repeats the password for any site's form, but no other site can send this type.
    let is_json = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|it| it.as_bytes().starts_with(b"application/json"));
    (request.method() == Method::POST && !is_json).then(|| {
        let refusal = Error::invalid("content-type", "content-type must be application/json");
        Refused(refusal.with_status(415)).into_response()
    })
}

async fn guard(State(app): Shared, request: Request, next: Next) -> Response {
    let refusal = match request.uri().path().starts_with(admin_api::PREFIX) {
        true => refusal_of_api_call(&app, &request),
        false => refusal_of_browser_call(&app, &request),
    };
    if let Some(refusal) = refusal {
        return refusal;
    }
    if app.admin_hash.is_some() {
        mark_authenticated(request.extensions());
    }
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    headers.append(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.insert("cross-origin-opener-policy", HeaderValue::from_static("same-origin"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
