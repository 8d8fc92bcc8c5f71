//! Calls to the platform's server, on behalf of a guest that has the capability.

use super::Invoked;
use crate::model::{Capability, text::clipped};
use crate::runtime::BODY_BYTES;
use bytes::Bytes;
use heck::{ToLowerCamelCase, ToSnakeCase, ToUpperCamelCase};
use http::{Method, Request, StatusCode, header::CONTENT_TYPE, request::Builder};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use std::time::Duration;
use url::Url;

// The platform's runner waits as long.
const SERVER_TIMEOUT: Duration = Duration::from_secs(30);
const UI_PROXY_TIMEOUT: Duration = Duration::from_secs(5);
const UNCONFIGURED: &str =
    "only the platform's server provides this, and its address is not configured";
/// Members that the WIT has as JSON text, and that the server may send as JSON itself.
const JSON_TEXTS: [&str; 2] = ["payload", "fieldErrors"];

/// Why a call has no result.
pub struct Refusal {
    /// The server's, or else the one that it would have given.
    pub status: StatusCode,
    pub message: String,
    pub field_errors: Option<String>,
}

fn refusal(status: StatusCode, message: impl Into<String>) -> Refusal {
    Refusal { status, message: message.into(), field_errors: None }
}

fn denial(cause: &str) -> Refusal {
    refusal(StatusCode::FORBIDDEN, format!("Permission denied: {cause}"))
}

impl Invoked {
    /// Runs an operation of `/api/internal/ext-NAME`, and reads a member of its reply, or with `""` the whole.
    pub(super) async fn operate<T: DeserializeOwned>(
        &self,
        (capability, operation): (Capability, &str),
        fields: Value,
        member: &str,
    ) -> Result<T, Refusal> {
        let name = capability.forwarded_interface().unwrap_or_default();
        let called = async {
            let (base, token) = self.address(capability, &self.caller.platform().server)?;
            let install = self.install.row.store.install.to_string();
            let url =
                joined(base, ["api", "internal", &format!("ext-{name}"), "install", &install]);
            let request = Request::post(url.as_str()).header("x-runner-auth", token);
            let mut body = respelled(fields, false);
            body["operation"] = operation.into();
            let reply =
                self.exchange(request, Some(body.to_string().into()), SERVER_TIMEOUT).await?;
            let mut result = respelled(read_reply(&reply).ok_or_else(unreadable)?.into(), true);
            let result = if member.is_empty() { result } else { result[member].take() };
            serde_json::from_value(result).map_err(|_| unreadable())
        };
        called.await.inspect_err(|it| self.explain(&format!("{name}.{operation}"), &it.message))
    }

    /// The server skips a user's own permissions where it is not told of them.
    pub(super) fn with_user(&self, input: Value) -> Value {
        let user = self.trigger.execution().and_then(|it| it.user.as_ref());
        json!({"input": input, "user": user.map(|it| json!({"userId": it.id, "userType": it.kind}))})
    }

    pub(super) async fn proxy(
        &self,
        route: &str,
        payload: Option<Vec<u8>>,
    ) -> Result<Bytes, Refusal> {
        let base = self.address(Capability::UiProxy, &self.caller.platform().ui_proxy)?;
        let (context, route) = (self.context(), route.trim());
        let (path, query) = route.split_once('?').map_or((route, None), |it| (it.0, Some(it.1)));
        let segments = Vec::from_iter(path.split('/').filter(|it| !it.is_empty()));
        // A URL's parser drops tabs and line ends, which could hide a dot segment.
        let has_dots = segments.iter().any(|it| matches!(*it, "." | ".."));
        if route.is_empty() || route.len() > 8192 || has_dots || route.contains(char::is_control) {
            let message =
                "the route is empty or too long, or has a dot segment or a control character";
            return Err(refusal(StatusCode::BAD_REQUEST, message));
        }
        let prefix = (!matches!(segments[..], ["api", _, ..])).then_some(&*context.extension_id);
        let mut url = joined(base, prefix.into_iter().chain(segments));
        url.set_query(query.filter(|it| !it.is_empty()));

        let call = self.trigger.execution();
        let user = call.and_then(|it| it.user.as_ref());
        let api_key = match call
            .map(|it| &it.envelope)
            .and_then(|it| Some((it, it.get("api_key")?)))
        {
            Some((envelope, key)) => (!envelope.has_expired()).then(|| key.clone()),
            None if self.has_secret_namespace() => self.stored_secret("api_key".into()).await.ok(),
            None => None,
        };
        let method = if payload.is_some() { Method::POST } else { Method::GET };
        let mut request = Request::builder().method(method).uri(url.as_str());
        for (name, value) in [
            ("x-request-id", context.request_id),
            ("x-alga-tenant", Some(context.tenant_id)),
            ("x-alga-extension", Some(context.extension_id)),
            ("x-ext-install-id", context.install_id),
            ("x-ext-version-id", context.version_id),
            ("x-user-id", user.map(|it| it.id.clone())),
            ("x-user-email", user.map(|it| it.email.clone())),
            ("x-api-key", api_key),
        ] {
            request =
                value.into_iter().fold(request, |it, value| it.header(name, value.into_bytes()));
        }
        self.exchange(request, payload.map(Bytes::from), UI_PROXY_TIMEOUT).await
    }

    /// The server checks no capability, so only a manifest that names one has it.
    fn address<'a, T>(
        &self,
        capability: Capability,
        address: &'a Option<T>,
    ) -> Result<&'a T, Refusal> {
        let address = address.as_ref().ok_or_else(|| denial(UNCONFIGURED))?;
        if self.install.capabilities.is_none() || !self.trigger.allows(&self.install, capability) {
            return Err(denial(&format!(
                "the manifest or the execute call lacks {}",
                capability.name()
            )));
        }
        Ok(address)
    }

    async fn exchange(
        &self,
        mut request: Builder,
        json: Option<Bytes>,
        limit: Duration,
    ) -> Result<Bytes, Refusal> {
        if let Some(json) = &json {
            if json.len() > BODY_BYTES {
                return Err(refusal(StatusCode::BAD_REQUEST, "the request is too large"));
            }
            request = request.header(CONTENT_TYPE, "application/json");
        }
        let failed =
            |why: &str| refusal(StatusCode::BAD_GATEWAY, format!("the call to the platform {why}"));
        let request =
            request.body(json.unwrap_or_default()).map_err(|_| failed("is not valid in HTTP"))?;
        let sent = tokio::time::timeout(limit, self.caller.send_to_platform(request)).await;
        // The log has the cause, which may name the platform's address.
        let (head, body) =
            sent.map_err(|_| failed("timed out"))?.map_err(|_| failed("failed"))?.into_parts();
        if head.status.is_success() {
            return Ok(body);
        }
        let reply = respelled(read_reply(&body).unwrap_or_default().into(), true);
        let said = reply["error"].as_str().map(|it| format!(": {}", clipped(it, 500)));
        let message =
            format!("the platform answered {}{}", head.status.as_u16(), said.unwrap_or_default());
        let field_errors = reply["field_errors"].as_str().map(Into::into);
        Err(Refusal { status: head.status, message, field_errors })
    }
}

fn joined<'a>(base: &Url, segments: impl IntoIterator<Item = &'a str>) -> Url {
    let mut url = base.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}

fn unreadable() -> Refusal {
    refusal(StatusCode::BAD_GATEWAY, "the platform's answer is not what the WIT describes")
}

/// The fields of an invoice may come within a member of that name.
fn read_reply(body: &[u8]) -> Option<Map<String, Value>> {
    let mut reply: Map<_, _> = serde_json::from_slice(body).ok()?;
    if let Some(Value::Object(invoice)) = reply.remove("invoice") {
        reply = invoice.into_iter().chain(reply).collect();
    }
    Some(reply)
}

/// Between the bindings' spelling, `item_kind: "Product"`, and the server's, `itemKind: "product"`.
/// A member that is null is left out, since the server tells that from an absent one.
fn respelled(value: Value, is_reply: bool) -> Value {
    let member = |(name, value): (String, Value)| {
        let is_case =
            ["discountType", "itemKind", "billingMethod"].contains(&&*name.to_lower_camel_case());
        let value = match value {
            Value::Null => return None,
            Value::String(case) if is_case && is_reply => case.to_upper_camel_case().into(),
            Value::String(case) if is_case => case.to_lowercase().into(),
            json if JSON_TEXTS.contains(&&*name) && !json.is_string() => json.to_string().into(),
            value => respelled(value, is_reply),
        };
        Some((if is_reply { name.to_snake_case() } else { name.to_lower_camel_case() }, value))
    };
    match value {
        Value::Object(members) => Value::Object(members.into_iter().filter_map(member).collect()),
        Value::Array(items) => items.into_iter().map(|it| respelled(it, is_reply)).collect(),
        plain => plain,
    }
}
