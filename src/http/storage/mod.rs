//! The internal endpoint and the REST routes.

pub mod conditions;
pub mod events;
pub mod files;
pub mod routes;

use super::exchange::{Answer, Received, STORAGE_BODY_BYTES, json_response};
use super::{App, Shared, auth::Accept, query};
use crate::model::{ErrorCode, Guard, Result};
use crate::storage::wire::{
    Address, Fields, Operation, Part, Reply, one_guard, requests::GuardBody,
};
use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, get, on};
use http::{StatusCode, header, request::Parts};
use routes::Route;
use serde_json::json;
use std::sync::Arc;

pub fn add_rest_routes(router: Router<Arc<App>>) -> Router<Arc<App>> {
    let router = router.route(routes::FILE, get(files::get).put(files::put));
    routes::REST.iter().fold(router, |router, route| {
        let method = MethodFilter::try_from(route.method.clone())
            .expect("the table has only standard methods");
        router.route(&route.path(), on(method, move |app, request| rest(app, route, request)))
    })
}

/// The undecoded path segment that stands where `template` has `{name}`.
pub fn segment<'a>(template: &str, request: &'a Parts, name: &str) -> Option<&'a str> {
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
    let (fields, query) =
        (Fields::new(Part::Body, received.text()?)?, query::to_json(head.uri.query())?);
    let mut address = fields.address()?;
    if address.operation == Operation::Changes {
        events::refuse_last_event_id(&head)?;
    }
    address.guard = guard_outside(Part::Body, &address, &head, &query)?;
    let is_platforms_delete = address.operation == Operation::Delete
        && app.host.installs().handle(caller.install).current().await?.capabilities.is_some();
    let success = match app.storage_of(&caller).execute(address, &fields).await {
        // The platform's runner tells its guest from this whether there was a record.
        Ok(reply) if is_platforms_delete => reply.deleted,
        Err(error) if is_platforms_delete && error.code() == ErrorCode::NotFound => false,
        reply => return Ok(respond_with_tag(received, reply?)),
    };
    Ok(respond(received, Some(json!({"success": success}).to_string())))
}

async fn rest(State(app): Shared, route: &'static Route, request: Request) -> Answer {
    let ((head, body), template) = (request.into_parts(), route.path());
    let install = segment(&template, &head, "installId").unwrap_or_default();
    let caller = app.authenticate(&head, install, Accept::Bearer).await?;
    let named =
        |name| segment(&template, &head, name).map(|text| query::decode(name, text)).transpose();
    let (namespace, key, query) =
        (named("namespace")?, named("key")?, query::to_json(head.uri.query())?);
    let received = app.receive(caller.install, body, STORAGE_BODY_BYTES).await?;
    let (home, fields, other) = match route.has_body() {
        true => (Part::Body, received.text()?, &*query),
        false if received.bytes.is_empty() => (Part::Query, &*query, "{}"),
        false => (Part::Query, &*query, received.text()?),
    };
    let (operation, fields) = (route.operation, Fields::new(home, fields)?);
    let mut address = Address { operation, namespace, key, guard: Guard::default() };
    address.guard = guard_outside(home, &address, &head, other)?;
    if operation == Operation::Changes && events::wanted(&head) {
        fields.check(&address, home)?;
        let (namespace, fields) = (address.namespace.unwrap_or_default(), fields.read()?);
        return Ok(events::follow(app, head, caller, namespace, fields).await?);
    }
    if operation == Operation::Changes {
        events::refuse_last_event_id(&head)?;
    }
    // On GET and HEAD, If-None-Match is no guard: it names the copies that the client has already.
    let cached = address.guard.none_of.take_if(|_| operation == Operation::Get);
    let reply = app.storage_of(&caller).execute(address, &fields).await?;
    let is_cached = cached.is_some_and(|cached| cached.contains(reply.revision));
    let mut response = respond_with_tag(received, reply);
    if is_cached {
        // The server sends no body with this status.
        *response.status_mut() = StatusCode::NOT_MODIFIED;
        response.headers_mut().remove(header::CONTENT_TYPE);
    }
    Ok(response)
}

/// The guard that is given outside `home`, where the operation reads its fields: in the headers,
/// or in `other`, the remaining part as JSON. Whatever else those ask for is refused.
fn guard_outside(home: Part, address: &Address, head: &Parts, other: &str) -> Result<Guard> {
    let other = Fields::new(if home == Part::Body { Part::Query } else { Part::Body }, other)?;
    other.check(address, home)?;
    let in_other = other.read::<GuardBody>()?.if_revision;
    let in_headers = conditions::read(&head.headers, address.operation)?;
    Ok(Guard { revision: one_guard(in_headers.revision, in_other)?, ..in_headers })
}

fn respond_with_tag(received: Received, Reply { json, revision, .. }: Reply) -> Response {
    let mut response = respond(received, json);
    response.headers_mut().extend(revision.map(|it| (header::ETAG, conditions::entity_tag(it))));
    response
}

pub fn respond(received: Received, answer: Option<String>) -> Response {
    match answer {
        Some(json) => json_response(received.answer_with(json.into())),
        None => StatusCode::NO_CONTENT.into_response(),
    }
}
