//! The body of an execute call, and the request that it stands for.

use crate::model::input::{list, object};
use crate::model::{Capability, Error, Result, limits::MIB, text::quoted};
use crate::runtime::{Envelope, Execution, Invocation, Trigger, User};
use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use http::{HeaderName, HeaderValue, Request};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Deserialize;
use std::{collections::BTreeMap, time::Duration};
use url::form_urlencoded;
use utoipa::ToSchema;
use uuid::Uuid;

/// The platform sends paths decoded, so they may hold what a request's target cannot.
const NOT_IN_A_TARGET: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');

/// The platform has about a dozen.
const MOST_PROVIDERS: usize = 100;

/// Members that are not listed here are ignored.
#[derive(Deserialize, ToSchema)]
pub struct ExecuteBody {
    #[serde(deserialize_with = "object::required")]
    pub context: ExecuteContext,
    #[serde(deserialize_with = "object::required")]
    http: ExecuteHttp,
    #[serde(default, deserialize_with = "object::optional")]
    limits: Option<ExecuteLimits>,
    /// The capabilities that the guest keeps for this call, of those that its install has.
    #[serde(default, deserialize_with = "list::optional::<_, _, MOST_PROVIDERS>")]
    providers: Option<Vec<String>>,
    #[serde(default, deserialize_with = "object::optional")]
    secret_envelope: Option<SecretEnvelope>,
    #[serde(default, deserialize_with = "object::optional")]
    user: Option<ExecuteUser>,
}

#[derive(Deserialize, ToSchema)]
pub struct ExecuteContext {
    pub tenant_id: String,
    /// Without it, the call is refused.
    pub install_id: Option<String>,
    extension_id: String,
    request_id: Option<String>,
    version_id: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct ExecuteHttp {
    method: String,
    path: String,
    #[serde(default, deserialize_with = "object::optional")]
    query: Option<BTreeMap<String, String>>,
    #[serde(default, deserialize_with = "object::optional")]
    headers: Option<BTreeMap<String, String>>,
    body_b64: Option<String>,
}

/// Each holds only if it is below the host's own.
#[derive(Default, Deserialize, ToSchema)]
struct ExecuteLimits {
    #[schema(format = "uint64")]
    timeout_ms: Option<u64>,
    #[schema(format = "uint64")]
    memory_mb: Option<usize>,
}

#[derive(Deserialize, ToSchema)]
struct SecretEnvelope {
    /// Base64 of a JSON object of strings.
    ciphertext_b64: String,
    algorithm: Option<String>,
    expires_at: Option<String>,
}

#[derive(Deserialize, ToSchema)]
struct ExecuteUser {
    user_id: String,
    user_email: String,
    user_name: String,
    user_type: String,
    client_name: Option<String>,
    /// An older name for `client_name`.
    company_name: Option<String>,
    client_id: Option<String>,
    #[serde(default, deserialize_with = "object::optional")]
    additional_fields: Option<BTreeMap<String, String>>,
}

impl ExecuteBody {
    pub(super) fn into_invocation(self, install: Uuid, request_id: String) -> Result<Invocation> {
        let Self { context, http, limits, providers, secret_envelope, user } = self;
        let ExecuteLimits { timeout_ms, memory_mb } = limits.unwrap_or_default();
        let envelope = secret_envelope.map(|it| {
            Envelope::open(&it.ciphertext_b64, it.algorithm.as_deref(), it.expires_at.as_deref())
        });
        let execution = Execution {
            request_id: context.request_id,
            extension_id: context.extension_id,
            version_id: context.version_id,
            url: http.url(),
            has_body: http.body_b64.is_some(),
            user: user.map(User::from),
            envelope: envelope.transpose()?.unwrap_or_default(),
            // The platform leaves the member out when it grants nothing.
            providers: providers.iter().flatten().filter_map(|it| Capability::parse(it)).collect(),
            timeout: timeout_ms.map_or(Duration::MAX, Duration::from_millis),
            memory_bytes: memory_mb.map_or(usize::MAX, |mb| mb.saturating_mul(MIB)),
        };
        let request = http.into_request(&execution.url)?;
        Ok(Invocation { install, request_id, trigger: Trigger::Execute(execution.into()), request })
    }
}

impl ExecuteHttp {
    fn url(&self) -> String {
        let pairs = self.query.iter().flatten();
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        match (query.is_empty(), self.path.contains('?')) {
            (true, _) => self.path.clone(),
            (false, true) => format!("{}&{query}", self.path),
            (false, false) => format!("{}?{query}", self.path),
        }
    }

    fn into_request(self, url: &str) -> Result<Request<Bytes>> {
        let refuse = |field: &str, why: &str| Error::invalid(field, format!("{field} {why}"));
        let body = STANDARD.decode(self.body_b64.unwrap_or_default());
        let body = body.map_err(|_| refuse("http.body_b64", "is not valid base64"))?;
        let mut request = Request::new(Bytes::from(body));
        *request.method_mut() =
            self.method.parse().map_err(|_| refuse("http.method", "is not valid in HTTP"))?;
        let target = utf8_percent_encode(url.strip_prefix('/').unwrap_or(url), NOT_IN_A_TARGET);
        *request.uri_mut() = format!("/{target}")
            .parse()
            .map_err(|_| refuse("http.path", "is too long, or not valid in HTTP"))?;
        for (name, value) in self.headers.into_iter().flatten() {
            let parsed = HeaderName::try_from(&name)
                .ok()
                .zip(HeaderValue::try_from(value.into_bytes()).ok());
            let (name, value) = parsed.ok_or_else(|| {
                refuse("http.headers", &format!("has {}, which HTTP forbids", quoted(&name)))
            })?;
            let added = request.headers_mut().try_append(name, value);
            added.map_err(|_| refuse("http.headers", "has too many"))?;
        }
        Ok(request)
    }
}

impl From<ExecuteUser> for User {
    fn from(user: ExecuteUser) -> Self {
        Self {
            id: user.user_id,
            email: user.user_email,
            name: user.user_name,
            kind: user.user_type,
            client_name: user.client_name.or(user.company_name).unwrap_or_default(),
            client_id: user.client_id,
            additional_fields: user.additional_fields.unwrap_or_default(),
        }
    }
}
