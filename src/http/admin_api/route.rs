//! One route. Its handler's types give both what it reads and writes, and what the OpenAPI
//! document says of that, so the two cannot drift apart.

use super::PREFIX;
use super::files::{Download, FileKind, Upload};
use crate::admin::{Admin, Extension};
use crate::http::{exchange::json_response, schemas::Schemas};
use crate::model::Result;
use crate::model::values::json::{read_object, to_text};
use axum::response::Response;
use futures_util::future::BoxFuture;
use http::Method;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};
use utoipa::ToSchema;

/// Where a route finds its options.
#[derive(Clone, Copy)]
pub enum Input {
    Body,
    Query,
    /// In the query string, since the body is a file.
    File(&'static FileKind),
}

/// What a handler gets besides its options.
pub struct Call {
    pub admin: Admin,
    /// The tenant, install, token or masking request that the path names, if any.
    pub name: String,
    pub upload: Upload,
}

impl Call {
    /// The extension in the body.
    pub async fn extension(&mut self) -> Result<Extension> {
        self.admin.read_bundle(self.upload.receive().await?).await
    }
}

/// The options of a command that has none.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

type Job = BoxFuture<'static, Result<Response>>;
/// A handler with its types erased. It takes its options as JSON text.
type Start = Box<dyn Fn(Call, &str) -> Result<Job> + Send + Sync>;
/// Gives a type's schema for the OpenAPI document.
type Describe = fn(&mut Schemas) -> Value;

/// One command of the admin API, made from a [`Draft`] and a handler.
pub struct Route {
    pub method: Method,
    pub path: String,
    pub id: &'static str,
    pub summary: &'static str,
    pub input: Input,
    /// Whether it waits for one of the [`super::LONG_JOBS`] turns.
    pub is_long: bool,
    /// The options that are true or false.
    pub flags: Vec<String>,
    pub options: Describe,
    /// Absent if the answer is an export.
    pub report: Option<Describe>,
    start: Start,
}

impl Route {
    /// Reads the options, and gives the work that is then to be done.
    pub fn start(&self, call: Call, options: &str) -> Result<Job> {
        (self.start)(call, options)
    }
}

/// A route that has no handler yet.
pub struct Draft {
    method: Method,
    suffix: &'static str,
    id: &'static str,
    summary: &'static str,
    input: Input,
    is_long: bool,
}

pub fn get(suffix: &'static str, id: &'static str, summary: &'static str) -> Draft {
    Draft { method: Method::GET, suffix, id, summary, input: Input::Query, is_long: false }
}

pub fn delete(suffix: &'static str, id: &'static str, summary: &'static str) -> Draft {
    Draft { method: Method::DELETE, ..get(suffix, id, summary) }
}

pub fn post(suffix: &'static str, id: &'static str, summary: &'static str) -> Draft {
    Draft { method: Method::POST, input: Input::Body, ..get(suffix, id, summary) }
}

impl Draft {
    pub fn long(self) -> Self {
        Self { is_long: true, ..self }
    }

    pub fn taking(self, kind: &'static FileKind) -> Self {
        Self { input: Input::File(kind), ..self.long() }
    }

    /// Answers with a report.
    pub fn reports<O, R, F>(self, handle: impl Fn(Call, O) -> F + Send + Sync + 'static) -> Route
    where
        O: DeserializeOwned + ToSchema + 'static,
        R: Serialize + ToSchema + 'static,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let respond = |report: R| json_response(to_text(&report));
        self.finish(Some(Schemas::named::<R>), handle, respond)
    }

    /// Answers with an export.
    pub fn exports<O, F>(self, handle: impl Fn(Call, O) -> F + Send + Sync + 'static) -> Route
    where
        O: DeserializeOwned + ToSchema + 'static,
        F: Future<Output = Result<Download>> + Send + 'static,
    {
        self.long().finish(None, handle, Download::into_response)
    }

    fn finish<O, R, F>(
        self,
        report: Option<Describe>,
        handle: impl Fn(Call, O) -> F + Send + Sync + 'static,
        respond: fn(R) -> Response,
    ) -> Route
    where
        O: DeserializeOwned + ToSchema + 'static,
        R: 'static,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let Self { method, suffix, id, summary, input, is_long } = self;
        let part = if matches!(input, Input::Body) { "body" } else { "query" };
        let start: Start = Box::new(move |call, options| {
            let work = handle(call, read_object(part, options)?);
            Ok(Box::pin(async move { work.await.map(respond) }))
        });
        let schema = json!(O::schema());
        let fields = schema["properties"].as_object().into_iter().flatten();
        let flags = fields.filter(|(_, it)| it["type"] == "boolean").map(|(name, _)| name.clone());
        let (path, options) = (format!("{PREFIX}{suffix}"), Schemas::inline::<O>);
        let flags = flags.collect();
        Route { method, path, id, summary, input, is_long, flags, options, report, start }
    }
}
