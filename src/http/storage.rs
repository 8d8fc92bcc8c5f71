//! The internal endpoint and the REST routes.

use super::{
    App, Shared,
    auth::Accept,
    events,
    exchange::{Answer, Received, STORAGE_BODY_BYTES, json_response},
    query,
    routes::{self, Route},
};
use crate::{
    model::Result,
    storage::wire::{Address, Operation, one_guard, read_body, requests::GuardBody},
};
use axum::{
    Router,
    extract::{Request, State},
    response::{IntoResponse, Response},
    routing::{MethodFilter, on},
};
use http::{StatusCode, request::Parts};
use std::sync::Arc;

pub const GUARD_HEADER: &str = "If-Revision-Match";

pub fn add_rest_routes(router: Router<Arc<App>>) -> Router<Arc<App>> {
    routes::REST.iter().fold(router, |router, route| {
        let method = MethodFilter::try_from(route.method.clone())
            .expect("the table has only standard methods");
        router.route(&route.path(), on(method, move |app, request| rest(app, route, request)))
    })
}

/// The undecoded path segment that stands where `template` has `{name}`.
fn segment<'a>(template: &str, request: &'a Parts, name: &str) -> Option<&'a str> {
    let is_named =
        |slot: &str| slot.strip_prefix('{').and_then(|slot| slot.strip_suffix('}')) == Some(name);
    template
        .split('/')
        .zip(request.uri.path().split('/'))
        .find_map(|(slot, text)| is_named(slot).then_some(text))
}

pub async fn internal(State(app): Shared, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let install = segment(routes::INTERNAL, &head, "installId").unwrap_or_default();
    let caller = app.authenticate(&head, install, Accept::Runner).await?;
    let received = app.receive(caller.install, body, STORAGE_BODY_BYTES).await?;
    let address = Address { guard: header_guard(&head)?, ..read_body(received.text()?)? };
    let answer = app.storage_of(&caller).execute(address, received.text()?).await?;
    Ok(respond(received, answer))
}

async fn rest(State(app): Shared, route: &'static Route, request: Request) -> Answer {
    let ((head, body), template) = (request.into_parts(), route.path());
    let install = segment(&template, &head, "installId").unwrap_or_default();
    let caller = app.authenticate(&head, install, Accept::Bearer).await?;
    let named =
        |name| segment(&template, &head, name).map(|text| query::decode(name, text)).transpose();
    let (namespace, key, query) =
        (named("namespace")?, named("key")?, query::to_json(head.uri.query())?);
    if route.operation == Operation::Changes && events::wanted(&head) {
        let namespace = namespace.unwrap_or_default();
        return Ok(events::follow(app, head, caller, namespace, read_body(&query)?).await?);
    }
    let received = app.receive(caller.install, body, STORAGE_BODY_BYTES).await?;
    // A guard counts wherever it is given, so that none is ever silently dropped.
    let mut guard = header_guard(&head)?;
    let fields = match (route.has_body(), received.bytes.is_empty()) {
        (true, _) => {
            guard = one_guard(guard, read_body::<GuardBody>(&query)?.if_revision)?;
            received.text()?
        }
        (false, empty) => {
            if !empty {
                guard = one_guard(guard, read_body::<GuardBody>(received.text()?)?.if_revision)?;
            }
            &query
        }
    };
    let address = Address { operation: route.operation, namespace, key, guard };
    let answer = app.storage_of(&caller).execute(address, fields).await?;
    Ok(respond(received, answer))
}

fn header_guard(request: &Parts) -> Result<Option<u64>> {
    let header = request.headers.get(GUARD_HEADER);
    header
        .map(|value| query::whole_number(GUARD_HEADER, &String::from_utf8_lossy(value.as_bytes())))
        .transpose()
}

pub fn respond(received: Received, answer: Option<String>) -> Response {
    match answer {
        Some(json) => json_response(received.answer_with(json.into())),
        None => StatusCode::NO_CONTENT.into_response(),
    }
}
