//! The admin API: each operator command as a route, which answers what the command's `--json` prints.
//!
//! The admin address's guard has checked the token by the time that a request gets here.

pub mod files;

pub mod route;
pub mod routes;

use super::exchange::{Answer, Refused};
use super::{App, Shared, auth::request_id, query, schemas::names_in, storage::segment};
use crate::model::{Actor, ActorKind, Error, Result, limits::KIB, values::names::check_label};
use axum::extract::{Request, State};
use axum::routing::{MethodFilter, on};
use axum::{Router, body::Body, response::Response};
use files::Upload;
use http::request::Parts;
use route::{Call, Input, Route};
use std::sync::Arc;
use tracing::Instrument;
use uuid::Uuid;

pub const PREFIX: &str = "/api/admin";
/// How many uploads, exports and walks over the store run at once. Each may hold a temporary file
/// and a database connection for minutes.
pub const LONG_JOBS: usize = 4;
const OPTIONS_BYTES: usize = 256 * KIB;
pub const ACTOR_HEADER: &str = "x-alga-actor";

pub fn router() -> Router<Arc<App>> {
    routes::all().into_iter().map(Arc::new).fold(Router::new(), |router, route| {
        let (path, method) = (route.path.clone(), route.method.clone());
        let method = MethodFilter::try_from(method).unwrap_or(MethodFilter::POST);
        let handle = move |State(app): Shared, request: Request| serve(app, route, request);
        router.route(&path, on(method, handle))
    })
}

async fn serve(app: Arc<App>, route: Arc<Route>, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let slot = names_in(&route.path).next();
    let written = slot.and_then(|slot| segment(&route.path, &head, slot));
    let name = query::decode(slot.unwrap_or_default(), written.unwrap_or_default())?;
    let admin = app.host.admin_as(actor(&head)?);
    let (options, upload) = read_options(&app, &route, &head, body).await?;
    let job = route.start(Call { admin, name, upload }, &options)?;
    let turn = match route.is_long {
        true => app.long_jobs.clone().acquire_owned().await.ok(),
        false => None,
    };
    // On a task of its own, so that a client that leaves does not stop a command half way.
    let task = tokio::spawn(
        async move {
            let _turn = turn;
            job.await
        }
        .in_current_span(),
    );
    let done: Result<Response> = task.await.unwrap_or_else(|error| {
        Err(Error::internal("the verb did not end").in_doubt().caused_by(error))
    });
    done.map_err(Refused)
}

/// The platform's own name for whoever acts, or else the request's id.
fn actor(head: &Parts) -> Result<Actor> {
    let Some(given) = head.headers.get(ACTOR_HEADER) else {
        return Ok(Actor::new(ActorKind::Admin, &request_id(head)));
    };
    let name = String::from_utf8_lossy(given.as_bytes());
    check_label(ACTOR_HEADER, &name)?;
    Ok(Actor::new(ActorKind::Admin, &name))
}

/// The command's options as a JSON object, and the body if it is a file.
///
/// Options in the wrong part are refused, since a `dryRun` that was passed over would do harm.
async fn read_options(
    app: &App,
    route: &Route,
    head: &Parts,
    body: Body,
) -> Result<(String, Upload)> {
    let in_query = query::to_json_with_flags(head.uri.query(), &route.flags)?;
    if let Input::File(kind) = route.input {
        return Ok((in_query, Upload::new(body, kind.limit)));
    }
    let received = app.receive(Uuid::nil(), body, OPTIONS_BYTES).await?;
    let in_body = Some(received.text()?.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
    let options = match route.input {
        Input::Body if in_query != "{}" => {
            return Err(Error::invalid("query", "this route takes its options as a JSON body"));
        }
        Input::Body => in_body.to_owned(),
        _ if in_body != "{}" => {
            return Err(Error::invalid("body", "this route takes its options in the query string"));
        }
        _ => in_query,
    };
    Ok((options, Upload::new(Body::empty(), 0)))
}
