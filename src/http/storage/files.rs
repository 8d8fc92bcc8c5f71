//! A file's bytes as the body of a request or a response.

use super::{conditions, routes::FILE, segment};
use crate::http::exchange::{Answer, BODY_TIMEOUT, json_response, too_slow, unreadable};
use crate::http::{App, Shared, auth::Accept, query};
use crate::model::values::json::{Raw, read_object};
use crate::model::{Error, Guard, Record, Result, values::whole};
use crate::storage::Storage;
use crate::storage::files::{File, FileOptions};
use crate::storage::wire::{
    Address, Fields, Operation, Part, one_guard, requests::GetBody, responses::RecordJson,
};
use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts};
use http_body_util::BodyExt;
use serde::Deserialize;
use serde_json::json;
use std::ops::Range;
use utoipa::ToSchema;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct UploadQuery {
    /// Up to 4,096 bytes.
    #[schema(value_type = Option<Object>)]
    metadata: Option<Raw>,
    #[schema(minimum = 60, maximum = 2592000)]
    #[serde(default, deserialize_with = "whole::optional")]
    ttl_seconds: Option<u64>,
    /// Write only if the record is at this revision; 0 means "only if absent".
    #[serde(default, deserialize_with = "whole::optional")]
    if_revision: Option<u64>,
}

/// The caller's storage, and the namespace and the key in the path.
async fn addressed(app: &App, head: &Parts) -> Result<(Storage, String, String)> {
    let named = |name| segment(FILE, head, name).unwrap_or_default();
    let caller = app.authenticate(head, named("installId"), Accept::Either).await?;
    Ok((
        app.storage_of(&caller),
        query::decode("namespace", named("namespace"))?,
        query::decode("key", named("key"))?,
    ))
}

pub async fn put(State(app): Shared, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let (storage, namespace, key) = addressed(&app, &head).await?;
    receive(&storage, (&namespace, key), &head, body).await
}

pub async fn get(State(app): Shared, head: Parts) -> Answer {
    let (storage, namespace, key) = addressed(&app, &head).await?;
    send(&storage, (&namespace, key), &head).await
}

fn guard_of(head: &Parts, if_revision: Option<u64>) -> Result<Guard> {
    let guard = conditions::read(&head.headers, Operation::Put)?;
    Ok(Guard { revision: one_guard(guard.revision, if_revision)?, ..guard })
}

pub async fn receive(
    storage: &Storage,
    (namespace, key): (&str, String),
    head: &Parts,
    mut body: Body,
) -> Answer {
    // Either would have other bytes stored than the client means.
    if let Some(name) = [header::CONTENT_RANGE, header::CONTENT_ENCODING]
        .iter()
        .find(|it| head.headers.contains_key(*it))
    {
        return Err(Error::invalid(
            name.as_str(),
            format!("{name} is not supported; send the whole file as it is"),
        )
        .into());
    }
    let UploadQuery { metadata, ttl_seconds, if_revision } =
        read_object("query", &query::to_json(head.uri.query())?)?;
    let options = FileOptions {
        content_type: head
            .headers
            .get(header::CONTENT_TYPE)
            .map(|it| String::from_utf8_lossy(it.as_bytes()).into()),
        metadata: metadata.map(|it| it.0),
        ttl_seconds,
        if_revision,
        size: body.size_hint().exact(),
    };
    let mut upload =
        storage.upload_if(namespace, &key, guard_of(head, if_revision)?, options).await?;
    while let Some(frame) =
        tokio::time::timeout(BODY_TIMEOUT, body.frame()).await.map_err(|_| too_slow())?
    {
        upload.write(&frame.map_err(unreadable)?.into_data().unwrap_or_default()).await?;
    }
    let (receipt, info) = upload.finish().await?;
    let record = Record {
        key,
        receipt,
        value: Some(json!(info).to_string()),
        metadata: None,
        masked: false,
        file: None,
    };
    let mut record = RecordJson::new(namespace, record);
    record.file = true;
    let mut response = json_response(json!(record).to_string());
    response.headers_mut().insert(header::ETAG, conditions::entity_tag(receipt.revision));
    Ok(response)
}

pub async fn send(storage: &Storage, (namespace, key): (&str, String), head: &Parts) -> Answer {
    let query = query::to_json(head.uri.query())?;
    let fields = Fields::new(Part::Query, &query)?;
    fields.check(
        &Address {
            operation: Operation::Get,
            namespace: Some(namespace.into()),
            key: None,
            guard: Guard::default(),
        },
        Part::Query,
    )?;
    let GetBody { if_revision, at } = fields.read()?;
    let mut guard = guard_of(head, if_revision)?;
    let cached = guard.none_of.take();
    let file = storage.file_if(namespace, &key, at, guard).await?;
    // Whoever stored it may have meant it to run as a page of this origin.
    let mut response = [
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (header::CONTENT_DISPOSITION, "attachment"),
        (header::CACHE_CONTROL, "private, no-cache"),
        (header::CONTENT_TYPE, &file.info().content_type),
    ]
    .into_response();
    response.headers_mut().insert(header::ETAG, conditions::entity_tag(file.revision()));
    if cached.is_some_and(|it| it.contains(Some(file.revision()))) {
        *response.status_mut() = StatusCode::NOT_MODIFIED;
        return Ok(response);
    }
    Ok(with_file(response, file, &head.headers)?)
}

/// Gives a response a file as its body. If its status is 200, that is the part which the request asks for.
pub fn with_file(response: Response, file: File, request: &HeaderMap) -> Result<Response> {
    let ((mut head, _), size) = (response.into_parts(), file.info().size);
    let is_unchanged =
        request.get(header::IF_RANGE).is_none_or(|it| head.headers.get(header::ETAG) == Some(it));
    let asked =
        request.get(header::RANGE).filter(|_| is_unchanged && head.status == StatusCode::OK);
    let asked = asked.and_then(|it| one_range(it.to_str().ok()?, size));
    if let Some(range) = &asked {
        let (status, part) = match range.is_empty() {
            true => (StatusCode::RANGE_NOT_SATISFIABLE, "*".to_owned()),
            false => (StatusCode::PARTIAL_CONTENT, format!("{}-{}", range.start, range.end - 1)),
        };
        head.status = status;
        head.headers.extend(
            HeaderValue::try_from(format!("bytes {part}/{size}"))
                .ok()
                .map(|it| (header::CONTENT_RANGE, it)),
        );
    }
    let range = asked.unwrap_or(0..size);
    head.headers.insert(header::ACCEPT_RANGES, HeaderValue::from_static("bytes"));
    head.headers.insert(header::CONTENT_LENGTH, (range.end - range.start).into());
    Ok(Response::from_parts(head, Body::from_stream(file.stream(range)?)))
}

/// Empty if it lies past the end. RFC 9110 lets a server ignore any other form, such as several ranges.
fn one_range(header: &str, size: u64) -> Option<Range<u64>> {
    Some(match header.strip_prefix("bytes=")?.split_once('-')? {
        ("", last) => size.saturating_sub(last.parse().ok()?)..size,
        (first, "") => size.min(first.parse().ok()?)..size,
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then(|| first.min(size)..size.min(last.saturating_add(1)))?
        }
    })
}
