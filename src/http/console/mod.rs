//! The operators' console: its files, and the API behind them. That API is the console's own.

use super::exchange::{Answer, STORAGE_BODY_BYTES, json_response};
use super::storage::files;
use super::{App, Shared, auth::parse_id, query, storage::respond};
use crate::admin::{Admin, TenantList, Use};
use crate::host::MAIN;
use crate::model::file::DEFAULT_CONTENT_TYPE;
use crate::model::values::json::{read_object, to_text};
use crate::model::{Actor, ActorKind, Error, Millis, Receipt, Result};
use crate::storage::{Edit, MutationRequest, Reach};
use axum::extract::{Path, RawQuery, State};
use axum::routing::{get, post};
use axum::{Router, body::Body};
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, request::Parts};
use include_dir::{Dir, include_dir};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use std::{collections::HashMap, sync::Arc};

/// Each row's usage is a query of its own.
const ROWS: usize = 50;
static FILES: Dir = include_dir!("$CARGO_MANIFEST_DIR/src/http/console/page");

pub fn router() -> Router<Arc<App>> {
    let api = Router::new()
        .route("/api/tenants", get(tenants))
        .route("/api/tenants/{id}", get(tenant))
        .route("/api/installs/{id}", get(install))
        .route("/api/installs/{id}/output", get(output))
        .route("/api/installs/{id}/jobs", get(jobs))
        .route("/api/installs/{id}/jobs/{name}/{action}", post(change_job))
        .route("/api/installs/{id}/files/{namespace}/{key}", get(file).put(file))
        .route("/api/installs/{id}/put", post(put_keeping_expiry))
        .route("/api/installs/{id}/call", post(call));
    FILES.files().fold(api, |router, file| {
        let name = file.path().to_string_lossy();
        let (path, kind) = match name.rsplit('.').next() {
            Some("html") => ("/".into(), "text/html; charset=utf-8"),
            Some("css") => (format!("/{name}"), "text/css; charset=utf-8"),
            _ => (format!("/{name}"), "text/javascript; charset=utf-8"),
        };
        router.route(&path, get(async move || ([(CONTENT_TYPE, kind)], file.contents())))
    })
}

fn actor() -> Actor {
    Actor::new(ActorKind::Console, "admin")
}

/// A page of the rows whose name or id contains the search text, and how many there are in all.
fn search(query: Option<String>, mut rows: Vec<Value>, id: &str) -> Result<(Vec<Value>, usize)> {
    #[derive(Default, Deserialize)]
    #[serde(default)]
    struct Search {
        search: String,
        page: Option<String>,
    }
    let Search { search, page } = read_object("query", &query::to_json(query.as_deref())?)?;
    let page = page.map(|it| query::whole_number("page", &it)).transpose()?;
    let wanted = search.trim().to_lowercase();
    let text = |field: &Value| field.as_str().unwrap_or_default().to_lowercase();
    rows.retain(|row| text(&row["name"]).contains(&wanted) || text(&row[id]).contains(&wanted));
    rows.sort_by_cached_key(|row| {
        (text(&row["name"]) != wanted, !text(&row["name"]).starts_with(&wanted))
    });
    let (total, skipped) = (rows.len(), ROWS.saturating_mul(page.unwrap_or(0) as usize));
    Ok((rows.into_iter().skip(skipped).take(ROWS).collect(), total))
}

fn id_in(row: &Value, field: &str) -> Result<uuid::Uuid> {
    parse_id(field, row[field].as_str().unwrap_or_default())
}

async fn tenants(State(app): Shared, RawQuery(query): RawQuery) -> Answer {
    let admin = app.host.admin_as(actor());
    let TenantList { tenants: all, unreachable } = admin.tenants().await?;
    let (mut rows, total) = search(query, all.iter().map(|it| json!(it)).collect(), "tenantId")?;
    // Asking a database that hangs for each of its tenants in turn would take minutes.
    let hangs = |row: &Value| {
        row["database"].as_str().is_some_and(|name| admin.has_failed_health_check(name))
    };
    let used = match admin.has_failed_health_check(MAIN) {
        true => None,
        false => admin.use_by_tenant().await.ok(),
    };
    for row in rows.iter_mut().filter(|row| !hangs(row)) {
        let tenant = id_in(row, "tenantId")?;
        row["used"] =
            json!(used.as_ref().map(|it| Use::from(it.get(&tenant).copied().unwrap_or_default())));
        // One unreachable shard must not hide the tenants on the others.
        row["usage"] = json!(admin.usage_of_tenant(tenant).await.ok());
    }
    Ok(json_response(
        json!({"rows": rows, "total": total, "pageSize": ROWS, "unreachable": unreachable})
            .to_string(),
    ))
}

async fn tenant(State(app): Shared, Path(id): Path<String>, RawQuery(query): RawQuery) -> Answer {
    let admin = app.host.admin_as(actor());
    let tenant = admin.tenant(&id).await?;
    let all = admin.installs(Some(&id)).await?.installs;
    let all = all.iter().filter(|it| it.successor.is_none()).map(|it| json!(it)).collect();
    let (mut rows, total) = search(query, all, "installId")?;
    for row in &mut rows {
        row["usage"] = json!(admin.usage(id_in(row, "installId")?).await?);
    }
    let usage = admin.usage_of_tenant(tenant.tenant_id).await?;
    // The database named main has these, and the tenant's own may be another.
    let hours = admin.use_by_hour(tenant.tenant_id).await.ok();
    Ok(json_response(
        json!({"tenant": tenant, "usage": usage, "hours": hours, "rows": rows, "total": total, "pageSize": ROWS}).to_string(),
    ))
}

async fn install(State(app): Shared, Path(id): Path<String>) -> Answer {
    let (admin, id) = (app.host.admin_as(actor()), parse_id("installId", &id)?);
    let mut shown = json!(admin.show(id).await?);
    shown["usage"] = json!(admin.usage(id).await?);
    shown["tenant"] = json!(admin.tenant(id_in(&shown, "tenantId")?).await?);
    if shown["masks"].get(0).is_some() {
        name_requests(&admin, &mut shown["masks"]).await?;
    }
    Ok(json_response(shown.to_string()))
}

/// Adds to each mask the slug by which operators know its request.
async fn name_requests(admin: &Admin, masks: &mut Value) -> Result<()> {
    let requests = admin.mask_requests().await?.requests;
    let slugs: HashMap<_, _> = requests.into_iter().map(|it| (it.request_id, it.slug)).collect();
    for mask in masks.as_array_mut().into_iter().flatten() {
        mask["slug"] = json!(slugs.get(&id_in(mask, "requestId")?));
    }
    Ok(())
}

async fn output(State(app): Shared, Path(id): Path<String>) -> Answer {
    Ok(json_response(app.host.recent_output(parse_id("installId", &id)?).await?.to_string()))
}

async fn jobs(State(app): Shared, Path(id): Path<String>, RawQuery(query): RawQuery) -> Answer {
    let (admin, id) = (app.host.admin_as(actor()), parse_id("installId", &id)?);
    let options = read_object("query", &query::to_json(query.as_deref())?)?;
    let both = (admin.jobs(id, &options).await?, admin.schedules(id).await?);
    Ok(json_response(to_text(&both)))
}

/// `name` is a job's id, or for `run` a schedule's name.
async fn change_job(
    State(app): Shared,
    Path((id, name, action)): Path<(String, String, String)>,
) -> Answer {
    let (admin, id) = (app.host.admin_as(actor()), parse_id("installId", &id)?);
    let changed = match &*action {
        "retry" => admin.retry_job(id, &name).await?,
        "cancel" => admin.cancel_job(id, &name).await?,
        "run" => admin.run_schedule(id, &name).await?,
        _ => return Err(Error::invalid("action", "it must be retry, cancel or run").into()),
    };
    Ok(json_response(json!(changed).to_string()))
}

async fn file(
    State(app): Shared,
    Path((id, namespace, key)): Path<(String, String, String)>,
    head: Parts,
    body: Body,
) -> Answer {
    let storage = app.host.storage_as(parse_id("installId", &id)?, actor(), Reach::Operator);
    match head.method {
        Method::PUT => files::receive(&storage, (&namespace, key), &head, body).await,
        _ => files::send(&storage, (&namespace, key), &head).await.map(|mut response| {
            // The console's policy trusts the scripts of its own origin.
            response
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static(DEFAULT_CONTENT_TYPE));
            response
        }),
    }
}

/// A put whose expiry is an instant, so that no clock has a part in keeping it.
async fn put_keeping_expiry(State(app): Shared, Path(id): Path<String>, body: Body) -> Answer {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Put {
        namespace: String,
        key: String,
        value: Box<RawValue>,
        metadata: Box<RawValue>,
        if_revision: u64,
        created_at: Millis,
        ttl_expires_at: Millis,
    }
    let id = parse_id("installId", &id)?;
    let received = app.receive(id, body, STORAGE_BODY_BYTES).await?;
    let Put { namespace, key, value, metadata, if_revision, created_at, ttl_expires_at } =
        read_object("body", received.text()?)?;
    let times = Receipt {
        revision: 0,
        expires_at: Some(ttl_expires_at),
        created_at,
        updated_at: created_at,
    };
    let edit = Edit::PutBack { value: value.get().into(), metadata: metadata.get().into(), times };
    let request = MutationRequest { namespace, key, guard: Some(if_revision).into(), edit };
    app.host.storage_as(id, actor(), Reach::Operator).mutate(request).await?;
    Ok(json_response("{}"))
}

async fn call(State(app): Shared, Path(id): Path<String>, body: Body) -> Answer {
    let id = parse_id("installId", &id)?;
    let received = app.receive(id, body, STORAGE_BODY_BYTES).await?;
    let answer = app.host.storage_as(id, actor(), Reach::Operator).call(received.text()?).await?;
    Ok(respond(received, answer))
}
