//! The HTTP door: invocations, the internal endpoint and REST; and the admin address beside them.

mod admin;
mod admin_api;
mod auth;
mod console;
mod exchange;
mod invoke;
mod openapi;
mod query;
mod schemas;
mod server;
mod storage;

pub use server::Server;

use crate::installs::tokens::{Tokens, hash_secret};
use crate::model::{Error, ErrorCode};
use crate::{Host, sync::Shares};
use axum::routing::{any, get, post};
use axum::{Router, extract::State, middleware::from_fn_with_state};
use exchange::{Answer, json_response, no_such_method, no_such_route};
use std::{sync::Arc, time::Duration};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

/// A probe should hear "not ready" before its own timeout, even from a database that hangs.
const READINESS_TIMEOUT: Duration = Duration::from_secs(2);

/// The runner token and the admin token. An empty one counts as absent.
#[derive(Default)]
pub struct Secrets {
    pub runner: Option<String>,
    pub admin: Option<String>,
}

/// What the handlers of both addresses share. Of the secrets it keeps only hashes.
struct App {
    host: Host,
    tokens: Tokens,
    runner_hash: Option<String>,
    admin_hash: Option<String>,
    buffers: Shares,
    followers: Shares,
    long_jobs: Arc<Semaphore>,
    /// For finding an install on behalf of a caller without a credential.
    anonymous_lookups: Semaphore,
    stopping: CancellationToken,
}

type Shared = State<Arc<App>>;

impl App {
    fn new(host: Host, secrets: Secrets) -> Arc<Self> {
        // An empty secret would match an empty header.
        let hash = |secret: Option<String>| {
            secret.filter(|it| !it.is_empty()).map(|it| hash_secret(it.as_bytes()))
        };
        Arc::new(Self {
            tokens: host.installs().tokens(),
            host,
            runner_hash: hash(secrets.runner),
            admin_hash: hash(secrets.admin),
            buffers: Shares::new(exchange::BUFFER_BYTES_PER_INSTALL),
            followers: Shares::new(events::FOLLOWERS_PER_INSTALL),
            long_jobs: Arc::new(Semaphore::new(admin_api::LONG_JOBS)),
            anonymous_lookups: Semaphore::new(2),
            stopping: CancellationToken::new(),
        })
    }

    fn public_router(self: &Arc<Self>) -> Router {
        let document = bytes::Bytes::from(openapi::document().to_string());
        let router = Router::new()
            .route("/healthz", get(async || json_response(r#"{"status":"ok"}"#)))
            .route("/readyz", get(ready))
            .route("/openapi.json", get(async move || json_response(document)))
            .route(routes::INTERNAL, post(storage::internal))
            .route(routes::EXECUTE, post(execute::execute))
            .route("/api/ext/{installId}", any(invoke::invoke))
            .route("/api/ext/{installId}/", any(invoke::invoke))
            .route("/api/ext/{installId}/{*path}", any(invoke::invoke));
        storage::add_rest_routes(router)
            .fallback(no_such_route)
            .method_not_allowed_fallback(no_such_method)
            .layer(from_fn_with_state(self.clone(), exchange::observe))
            .with_state(self.clone())
    }
}

async fn ready(State(app): Shared) -> Answer {
    let pinged = async {
        if app.stopping.is_cancelled() {
            return Err(Error::internal("the host is stopping"));
        }
        let ping = tokio::time::timeout(READINESS_TIMEOUT, app.host.ping());
        ping.await.map_err(|_| Error::internal("the database does not answer"))?.map_err(|error| {
            let why = match error.code() {
                ErrorCode::InternalError => "the database is unreachable",
                _ => "the database is missing, or its schema is not this host's",
            };
            Error::internal(why).caused_by(error.cause().unwrap_or(&error.to_string()))
        })
    };
    pinged.await.map_err(|error| error.with_status(503))?;
    Ok(json_response(r#"{"status":"ok"}"#))
}

use invoke::execute;
use storage::{events, routes};
