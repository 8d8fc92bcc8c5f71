//! JSON Schemas from extensions. Both the schema and the value are untrusted.

mod cost;
mod references;

use super::{
    Error, Result,
    text::{clipped, quoted},
    tree,
};
use cost::CostModel;
use jsonschema::{Draft, PatternOptions, Registry, Retrieve, Uri, Validator};
use jsonschema_graph::SchemaGraph;
use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::{Value, json};
use std::{collections::BTreeMap, fmt, sync::Arc};
use tokio::sync::{Semaphore, oneshot};

/// Where the extension's folder is, for the purpose of resolving `$ref`s.
const FOLDER_URI: &str = "alga://host/extension/";
const MAX_VIOLATIONS: usize = 20;
const PATTERN_PROGRAM_BYTES: usize = 4 << 20;
/// Room for the deepest recursion that the cost model admits. Only touched pages are paid for.
const WORKER_STACK_BYTES: usize = 64 << 20;
const WORKERS: usize = 8;

/// The text of schema files, by their path in the extension's folder.
pub type SchemaFiles = BTreeMap<String, String>;

pub struct Schema {
    validator: Arc<Validator>,
    cost: Arc<CostModel>,
    /// One costly check at a time, so that one install cannot take every worker.
    turn: Arc<Semaphore>,
}

impl fmt::Debug for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Schema")
    }
}

impl Schema {
    /// Compiles the schema at `path`, and returns it with every file that it needed.
    pub async fn compile(
        path: &str,
        read: impl Fn(&str) -> Result<String, String> + Send + Sync + 'static,
    ) -> Result<(Self, SchemaFiles)> {
        let folder = Folder { read: Arc::new(read), seen: Arc::default() };
        let (root, seen) = (path.to_owned(), folder.seen.clone());
        let schema = on_worker(move || build(&root, folder)).await?;
        let schema = schema.map_err(|why| Error::invalid("schemaReference", why))?;
        Ok((schema, std::mem::take(&mut *seen.lock())))
    }

    /// The same compiled schema, whose checks do not queue behind this one's.
    pub fn for_another_install(&self) -> Arc<Self> {
        Arc::new(Self {
            validator: self.validator.clone(),
            cost: self.cost.clone(),
            turn: Arc::new(Semaphore::new(1)),
        })
    }

    pub async fn check(self: &Arc<Self>, text: &str) -> Result<()> {
        let value = tree::parse(text).map_err(|error| {
            Error::invalid("value", format!("value cannot be checked against the schema: {error}"))
        })?;
        if self.cost.fits(&value, cost::INLINE) {
            return self.validate(&value);
        }
        let (this, turn) = (self.clone(), self.turn.clone().acquire_owned().await);
        on_worker(move || {
            let _turn = turn;
            if this.cost.fits(&value, cost::LIMIT) {
                return this.validate(&value);
            }
            Err(Error::invalid("value", "value is too costly to check against the schema"))
        })
        .await?
    }

    fn validate(&self, value: &Value) -> Result<()> {
        if self.validator.is_valid(value) {
            return Ok(());
        }
        let violations = self.validator.iter_errors(value).take(MAX_VIOLATIONS).map(|error| {
            // Masked, since messages reach logs and people who may not read the value.
            let message = clipped(&error.masked().to_string(), 300).into_owned();
            (clipped(error.instance_path().as_str(), 300).into_owned(), message)
        });
        let violations: Vec<_> = violations.collect();
        let first = violations.first().map(|(path, why)| format!(" at {}: {why}", quoted(path)));
        let listed = violations.iter().map(|(path, why)| json!({"path": path, "message": why}));
        let message = format!("value fails the schema{}", first.unwrap_or_default());
        Err(Error::invalid("value", message).with("violations", listed.collect::<Value>()))
    }
}

async fn on_worker<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    static SLOTS: Semaphore = Semaphore::const_new(WORKERS);
    let failed = || Error::internal("the schema checker failed");
    let slot = SLOTS.acquire().await;
    let (done, result) = oneshot::channel();
    let thread = std::thread::Builder::new().name("schema".into()).stack_size(WORKER_STACK_BYTES);
    thread
        .spawn(move || {
            let _slot = slot;
            let _ = done.send(work());
        })
        .map_err(|error| failed().caused_by(error))?;
    result.await.map_err(|_| failed())
}

fn build(path: &str, folder: Folder) -> Result<Schema, String> {
    let root = folder.load(path)?;
    let in_file = |why: &dyn fmt::Display| format!("{path}: {}", clipped(&why.to_string(), 600));
    let draft = Draft::Draft202012.detect(&root);
    if draft == Draft::Unknown {
        return Err(in_file(&"$schema names no known draft (4, 6, 7, 2019-09 or 2020-12)"));
    }
    let segments: Vec<_> = path
        .split('/')
        .map(|part| utf8_percent_encode(part, NON_ALPHANUMERIC).to_string())
        .collect();
    let base = jsonschema::uri::from_str(&format!("{FOLDER_URI}{}", segments.join("/")));
    let base = base.map_err(|error| in_file(&error))?;
    let registry = Registry::new().draft(draft).retriever(folder.clone()).add(base.as_str(), &root);
    let registry = registry.and_then(|it| it.prepare()).map_err(|error| in_file(&error))?;
    let place_and_cause = |error: jsonschema::ValidationError<'_>| {
        format!("at {}: {error}", quoted(error.instance_path().as_str()))
    };
    jsonschema::meta::validate(&root).map_err(|error| in_file(&place_and_cause(error)))?;
    if let Some(stray) = references::find_stray(&registry, &base) {
        return Err(in_file(&format!(
            "$ref {} leads to something that is not a schema",
            quoted(&stray)
        )));
    }
    let graph = registry.resolver(base.clone()).lookup("").and_then(SchemaGraph::build);
    let graph = graph.map_err(|error| in_file(&error))?;
    let cost = CostModel::new(&graph, &folder.seen.lock()).map_err(|why| in_file(&why))?;
    let validator = jsonschema::options()
        .offline()
        .with_registry(&registry)
        .with_base_uri(base.as_str())
        // This engine does not backtrack, so it has no look-around and no back-references.
        .with_pattern_options(PatternOptions::regex().size_limit(PATTERN_PROGRAM_BYTES))
        .build(&root)
        .map_err(|error| {
            let advice = match error.instance_path().as_str().contains("/pattern") {
                true => " (look-around, back-references and huge repeats are not supported)",
                false => "",
            };
            in_file(&(place_and_cause(error) + advice))
        })?;
    Ok(Schema { validator: validator.into(), cost: cost.into(), turn: Arc::new(Semaphore::new(1)) })
}

type ReadFile = dyn Fn(&str) -> Result<String, String> + Send + Sync;

/// The only source of documents that a `$ref` can reach.
#[derive(Clone)]
struct Folder {
    read: Arc<ReadFile>,
    seen: Arc<Mutex<SchemaFiles>>,
}

impl Folder {
    fn load(&self, path: &str) -> Result<Value, String> {
        let text = (self.read)(path).map_err(|why| format!("{path}: {why}"))?;
        let parsed = tree::parse(&text).map_err(|why| format!("{path}: {why}"))?;
        let mut seen = self.seen.lock();
        seen.insert(path.to_owned(), parsed.to_string());
        let limit = super::limits::SCHEMA_BYTES;
        if seen.values().map(String::len).sum::<usize>() > limit {
            return Err(format!("{path}: a schema and its files may total {limit} bytes"));
        }
        Ok(parsed)
    }
}

impl Retrieve for Folder {
    fn retrieve(
        &self,
        uri: &Uri<String>,
    ) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> {
        let path = uri.as_str().strip_prefix(FOLDER_URI).ok_or(cost::OUTSIDE_FOLDER)?;
        Ok(self.load(&percent_decode_str(path).decode_utf8()?)?)
    }
}
