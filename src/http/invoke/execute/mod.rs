//! `POST /v1/execute`, the call that the platform's gateway makes to its runner.
//!
//! The gateway takes any status but 200 for a broken runner. So once a call has been authenticated
//! and read, whatever becomes of it is told in the answer's body.

mod body;

use crate::runtime::{BODY_BYTES, with_whole_file};
pub use body::ExecuteBody;

use crate::http::exchange::{Answer, json_response};
use crate::http::{App, Shared, auth::parse_id};
use crate::model::{Error, ErrorCode, Result};
use crate::model::{input::object::Object, limits::MIB, values::json::read_object};
use crate::runtime::NoBody;
use axum::extract::{Request, State};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderMap, Response};
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;
use tracing::Span;
use utoipa::ToSchema;
use uuid::Uuid;

pub const TENANT_HEADER: &str = "x-alga-tenant";
pub const EXTENSION_HEADER: &str = "x-alga-extension";
/// The largest body for a guest, in base64, and room for the rest of the call.
const CALL_BYTES: usize = BODY_BYTES.div_ceil(3) * 4 + MIB;

/// The guest's response, or the reason that there is none.
#[derive(Serialize, ToSchema)]
pub struct Executed {
    status: u16,
    headers: BTreeMap<String, String>,
    body_b64: Option<String>,
    /// Begins with `execute_failed`.
    error: Option<String>,
}

pub async fn execute(State(app): Shared, request: Request) -> Answer {
    let (head, body) = request.into_parts();
    let request_id = app.authenticate_gateway(&head)?;
    let tenant = routed_tenant(&head.headers);
    // Only the body names the install, so the tenant's buffers hold it.
    let mut received = app.receive(tenant.clone().unwrap_or_default(), body, CALL_BYTES).await?;
    let Object::<ExecuteBody>(call) = read_object("body", received.text()?)?;
    received.bytes = Bytes::new();
    let ran = async { app.run_call(tenant?, request_id, call).await }.await;
    let executed = ran.map_or_else(Executed::failure, Executed::response);
    Ok(json_response(received.answer_with(json!(executed).to_string().into())))
}

fn routed_tenant(headers: &HeaderMap) -> Result<Uuid> {
    let required = |name: &str| {
        let given = headers.get(name).and_then(|it| it.to_str().ok()).filter(|it| !it.is_empty());
        given.ok_or_else(|| Error::invalid(name, format!("the header {name} is missing")))
    };
    required(EXTENSION_HEADER)?;
    parse_id(TENANT_HEADER, required(TENANT_HEADER)?)
}

impl App {
    async fn run_call(
        &self,
        tenant: Uuid,
        request_id: String,
        call: ExecuteBody,
    ) -> Result<Response<Bytes>> {
        let install = self.named_install(tenant, &call).await?;
        tracing::record_all!(Span::current(), install_id = %install, tenant_id = %tenant);
        let outcome = self.host.run(call.into_invocation(install, request_id)?).await?;
        with_whole_file(outcome.response?, BODY_BYTES as u64).await
    }

    async fn named_install(&self, tenant: Uuid, call: &ExecuteBody) -> Result<Uuid> {
        let (field, context) = ("context.install_id", &call.context);
        let named = context.install_id.as_deref().filter(|it| !it.is_empty());
        let named = named.ok_or_else(|| Error::invalid(field, format!("{field} is missing")))?;
        let (install, field) = (parse_id(field, named)?, "context.tenant_id");
        if parse_id(field, &context.tenant_id)? != tenant {
            return Err(Error::invalid(field, format!("{field} differs from {TENANT_HEADER}")));
        }
        match self.host.installs().handle(install).current().await {
            Ok(found) if found.row.store.tenant == tenant => Ok(install),
            Err(error) if error.code() != ErrorCode::NotFound => Err(error),
            // Another tenant's install is no different from none.
            _ => Err(Error::not_found(format!("tenant {tenant} has no install {install}"))),
        }
    }
}

impl Executed {
    fn response(response: Response<Bytes>) -> Self {
        let (head, body) = response.into_parts();
        let headers = head.headers.iter().map(|(name, value)| {
            (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned())
        });
        Self {
            status: head.status.as_u16(),
            headers: headers.collect(),
            body_b64: head.extensions.get::<NoBody>().is_none().then(|| STANDARD.encode(body)),
            error: None,
        }
    }

    /// Also logs it, since the line for the request itself will only say 200.
    fn failure(error: Error) -> Self {
        let status = if error.code() == ErrorCode::InternalError {
            tracing::error!(cause = error.cause(), "execute failed: {error}");
            500
        } else {
            tracing::warn!(code = error.code().as_str(), "execute refused: {error}");
            error.status()
        };
        let error = Some(format!("execute_failed: {error}"));
        Self { status, headers: BTreeMap::new(), body_b64: None, error }
    }
}
