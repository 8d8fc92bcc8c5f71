//! JSON Schemas from extensions. Both the schema and the value are untrusted.

mod build;
mod cost;
mod documents;
mod drafts;
mod formats;
mod locate;
mod pattern;
mod redact;
mod references;
mod respell;
mod scalars;
mod walk;

use super::index::{Index, Pointer};
use super::text::{clipped, quoted};
use super::{Error, Result, input::tree};
use build::{Built, Validators};
use cost::CostModel;
use jsonschema::Validator;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{collections::BTreeMap, fmt, sync::Arc};
use tokio::sync::{Semaphore, oneshot};

const MAX_VIOLATIONS: usize = 20;
/// Room for the deepest recursion that the cost model admits. Only touched pages are paid for.
const WORKER_STACK_BYTES: usize = 64 << 20;
const WORKERS: usize = 8;

/// The text of schema files, by their path in the extension's folder.
pub type SchemaFiles = BTreeMap<String, String>;

/// How a schema's text is read. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Reading {
    #[serde(default, rename = "edition", skip_serializing_if = "Rules::is_first")]
    pub rules: Rules,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assert_formats: Option<bool>,
}

/// An install keeps the rules that it was made in, so that it goes on accepting the same values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Rules {
    /// Patterns mean what the validator makes of them, which for `\<` or `\b` is not JavaScript's.
    #[default]
    First,
    Second,
}

impl Rules {
    fn is_first(&self) -> bool {
        *self == Self::First
    }
}

/// A schema that has just been compiled, with what an install keeps or reports of it.
pub struct Compiled {
    pub schema: Schema,
    /// Every file that it needed.
    pub files: SchemaFiles,
    /// What it seems to ask for and does not check.
    pub warnings: Vec<String>,
}

/// Checks values at a bounded cost: cheap checks run in place, costly ones on a worker thread, and
/// a value that would cost more still is refused.
pub struct Schema {
    rules: Rules,
    validators: Arc<Validators>,
    cost: Arc<CostModel>,
    /// One costly check at a time, so that one install cannot take every worker.
    turn: Arc<Semaphore>,
    /// Whether the values are secrets, of which not even a member's name may be in an error.
    for_secrets: bool,
}

impl fmt::Debug for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Schema")
    }
}

impl Schema {
    pub async fn compile(
        path: &str,
        reading: Reading,
        read: impl Fn(&str) -> Result<String, String> + Send + 'static,
    ) -> Result<Compiled> {
        let path = path.to_owned();
        let built = on_worker(move || build::build(&path, reading, &read)).await?;
        let Built { validators, cost, files, warnings } =
            built.map_err(|why| Error::invalid("schemaReference", clipped(&why, 1000)))?;
        let (validators, cost, turn) = (validators.into(), cost.into(), Semaphore::new(1).into());
        let schema = Self { rules: reading.rules, validators, cost, turn, for_secrets: false };
        Ok(Compiled { schema, files, warnings })
    }

    /// The same compiled schema, whose checks do not queue behind this one's.
    pub fn for_another_install(&self, for_secrets: bool) -> Arc<Self> {
        Arc::new(Self {
            rules: self.rules,
            validators: self.validators.clone(),
            cost: self.cost.clone(),
            turn: Arc::new(Semaphore::new(1)),
            for_secrets,
        })
    }

    pub async fn check(self: &Arc<Self>, text: &str) -> Result<()> {
        self.check_parsed(tree::parse(text)).await
    }

    /// For a record of an export, which under the first rules may hold a repeated member.
    pub async fn check_restored(self: &Arc<Self>, text: &str) -> Result<()> {
        let parse = if self.rules.is_first() { tree::parse_with_repeats } else { tree::parse };
        self.check_parsed(parse(text)).await
    }

    async fn check_parsed(self: &Arc<Self>, parsed: serde_json::Result<Value>) -> Result<()> {
        let value = parsed.map_err(|error| {
            let why = match self.for_secrets {
                true => "a member is repeated, or a number or an escape is out of range".into(),
                false => error.to_string(),
            };
            Error::invalid("value", format!("value cannot be checked against the schema: {why}"))
        })?;
        if self.cost.fits(&value, cost::INLINE)
            && let Some(validator) = self.validators.ready(&value)
        {
            return validate(&validator, &value, self.for_secrets);
        }
        let (this, turn) = (self.clone(), self.turn.clone().acquire_owned().await);
        on_worker(move || {
            let _turn = turn;
            if this.cost.fits(&value, cost::LIMIT)
                && let Some(validator) = this.validators.make(&value)
            {
                return validate(&validator, &value, this.for_secrets);
            }
            Err(Error::invalid("value", "value is too costly to check against the schema"))
        })
        .await?
    }
}

/// The indexes and totals that no value which meets a compiled schema can be in, each with why.
pub async fn ruled_out(
    path: &str,
    reading: Reading,
    files: &SchemaFiles,
    indexes: &[Index],
) -> Result<Vec<(String, String)>> {
    if indexes.is_empty() {
        return Ok(Vec::new());
    }
    let (path, read, indexes) = (path.to_owned(), reader_of(files.clone()), indexes.to_vec());
    on_worker(move || {
        let Ok(gathered) = documents::gather(&path, reading.rules, &read) else {
            return Vec::new();
        };
        let may_have =
            |field: &Pointer, kinds: &[&str]| scalars::may_have(&gathered.documents, field, kinds);
        let explain = |index: &Index| {
            let is_list = |field: &Pointer| index.each.as_ref() == Some(field);
            let fits = |field: &&Pointer| {
                may_have(field, &scalars::SCALARS) || is_list(field) && may_have(field, &["array"])
            };
            let field = index.fields.iter().find(|it| !fits(it))?;
            let name = quoted(&field.to_string());
            let mut why = format!("{path} allows no string, number, boolean or null at {name}");
            if index.each.is_none() && !index.is_total() && may_have(field, &["array"]) {
                why += &format!("; to index the elements of that array, add \"each\": {name}");
            }
            Some((format!("{} {:?}", index.kind(), index.name), why))
        };
        indexes.iter().filter_map(explain).collect()
    })
    .await
}

/// Reads a schema's files from those that were kept of it.
pub fn reader_of(files: SchemaFiles) -> impl Fn(&str) -> Result<String, String> + Send + 'static {
    move |path| files.get(path).cloned().ok_or_else(|| "no such file".to_owned())
}

fn validate(validator: &Validator, value: &Value, is_secret: bool) -> Result<()> {
    if validator.is_valid(value) {
        return Ok(());
    }
    let violations = validator.iter_errors(value).take(MAX_VIOLATIONS).map(|error| {
        let (path, message) = match is_secret {
            true => redact::describe(&error, value),
            // Masked, since messages reach logs and people who may not read the value.
            false => (error.instance_path().as_str().to_owned(), error.masked().to_string()),
        };
        (clipped(&path, 300).into_owned(), clipped(&message, 300).into_owned())
    });
    let violations: Vec<_> = violations.collect();
    let first = violations.first().map(|(path, why)| format!(" at {}: {why}", quoted(path)));
    let listed = violations.iter().map(|(path, why)| json!({"path": path, "message": why}));
    let message = format!("value fails the schema{}", first.unwrap_or_default());
    Err(Error::invalid("value", message)
        .because(super::Reason::Schema)
        .with("violations", listed.collect::<Value>()))
}

/// Runs work on a new thread with a large stack, of which only a few exist at once.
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
