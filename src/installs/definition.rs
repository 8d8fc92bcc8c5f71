//! What is kept of a manifest and its schemas. This is a stored format.

use crate::model::jobs::{JOBS, Jobs, records};
use crate::model::limits::HISTORY_DAYS;
use crate::model::schema::{Reading, SchemaFiles, reader_of};
use crate::model::secret::{Keyring, Vault};
use crate::model::{Access, Capabilities, Capability, Error, Result, Schema, Scope};
use crate::model::{index::Index, network::OriginPattern};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser::Error as _};
use serde_json::value;
use std::sync::LazyLock;
use std::{collections::BTreeMap, sync::Arc};
use uuid::Uuid;

/// What an install asks for and declares. It needs none of the extension's files.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(remote = "Self")]
pub struct Definition {
    #[serde(alias = "namespaces+secrets")]
    pub namespaces: BTreeMap<String, Declared>,
    /// The secret namespaces, each with its [`Vault::binding`], which is nil until it is installed.
    /// One that an upgrade has dropped is still here, since its records are still stored.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub secrets: BTreeMap<String, Uuid>,
    /// The namespaces that an upgrade has made secret or plain, and that may still hold values of the
    /// other form. Each has the binding of those that are encrypted. The back end looks for this name.
    #[serde(default, rename = "namespaces+converting", skip_serializing_if = "BTreeMap::is_empty")]
    pub converting: BTreeMap<String, Uuid>,
    /// What the manifest asks to call.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<OriginPattern>,
    /// Set for a manifest in the platform's form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub capabilities: Option<Capabilities>,
    #[serde(default, skip_serializing_if = "Jobs::is_empty")]
    pub jobs: Jobs,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub public_routes: Vec<String>,
    /// The queue that hears of an upgrade to this version.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub on_upgrade: Option<String>,
}

/// A release that knows no secrets would pass over their field, and store them in the clear. So a
/// definition that has any gives another name to the one field that such a release cannot do without.
impl Serialize for Definition {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if self.secrets.is_empty() && self.converting.is_empty() {
            return Self::serialize(self, out);
        }
        let fields = Self::serialize(self, value::Serializer).map_err(S::Error::custom)?;
        let renamed = fields.as_object().into_iter().flatten().map(|(name, field)| {
            (if name == "namespaces" { "namespaces+secrets" } else { name }, field)
        });
        out.collect_map(renamed)
    }
}

impl<'de> Deserialize<'de> for Definition {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::deserialize(input)
    }
}

/// What a manifest says of one namespace.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Declared {
    pub access: Access,
    pub schema: Option<SchemaSource>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<Index>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub history_days: Option<i64>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub files: bool,
}

/// All that compiling a schema takes, so that equal sources give equal schemas.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SchemaSource {
    pub path: String,
    pub files: SchemaFiles,
    #[serde(flatten)]
    pub reading: Reading,
}

impl SchemaSource {
    pub async fn compile(&self) -> Result<Arc<Schema>> {
        let read = reader_of(self.files.clone());
        Ok(Arc::new(Schema::compile(&self.path, self.reading, read).await?.schema))
    }
}

impl Definition {
    pub fn names(&self) -> Vec<&str> {
        self.namespaces.keys().map(String::as_str).collect()
    }

    /// Those and the host's own that the install needs.
    pub fn stored_names(&self) -> Vec<&str> {
        self.names().into_iter().chain((!self.jobs.is_empty()).then_some(JOBS)).collect()
    }

    pub fn opens_on_first_use(&self) -> bool {
        self.capabilities.as_ref().is_some_and(|it| it.contains(&Capability::Storage))
    }

    /// The access that the manifest asks for to a namespace, if it has that namespace at all.
    pub fn asked(&self, namespace: &str) -> Option<Access> {
        let declared = self.namespaces.get(namespace).map(|it| it.access);
        declared.or_else(|| self.opens_on_first_use().then_some(Access::ALL))
    }

    /// The indexes of a namespace, which has none if it is not declared.
    pub fn indexes(&self, namespace: &Scope) -> &[Index] {
        static OF_JOBS: LazyLock<Vec<Index>> = LazyLock::new(records::indexes);
        if namespace.name.as_deref() == Some(JOBS) {
            return &OF_JOBS;
        }
        let declared = namespace.name.as_ref().and_then(|name| self.namespaces.get(name));
        declared.map_or(&[], |declared| &declared.indexes)
    }

    /// The days of history that the manifest asks for, unless an upgrade has dropped the namespace.
    pub fn history_days(&self, namespace: &str) -> Option<i64> {
        let declared = self.namespaces.get(namespace).and_then(|it| it.history_days);
        self.asked(namespace).map(|_| declared.unwrap_or(0))
    }

    pub fn from_text(text: &str) -> Result<Self> {
        let damaged =
            |error| Error::internal("the install's definition is damaged").caused_by(error);
        serde_json::from_str(text).map_err(damaged)
    }

    pub fn to_text(&self) -> String {
        serde_json::json!(self).to_string()
    }

    /// Refuses parts that are out of range, or that do not go together.
    pub fn check(&self) -> Result<()> {
        if let Some(queue) = &self.on_upgrade {
            self.jobs.queue("onUpgrade", queue)?;
        }
        for (name, Declared { history_days, files, schema, .. }) in &self.namespaces {
            if *files && (schema.is_some() || self.secrets.contains_key(name)) {
                let message = format!(
                    "namespace {name:?} holds files, so it can neither be secret nor have a schema"
                );
                return Err(Error::invalid("files", message));
            }
            if history_days.is_some_and(|it| !(1..=HISTORY_DAYS).contains(&it)) {
                let message =
                    format!("historyDays of namespace {name:?} must be from 1 to {HISTORY_DAYS}");
                return Err(Error::invalid("historyDays", message));
            }
        }
        // The entries would show the values.
        let is_indexed =
            |name: &&String| self.namespaces.get(*name).is_some_and(|it| !it.indexes.is_empty());
        self.secrets.keys().find(is_indexed).map_or(Ok(()), |name| {
            let message =
                format!("namespace {name:?} is secret, so it cannot have indexes or totals");
            Err(Error::invalid("indexes", message))
        })
    }

    /// A package's definition as an install keeps it, given the one that it replaces, if any.
    pub fn installed_after(&self, old: Option<&Self>) -> Self {
        let mut secrets = old.map(|old| old.secrets.clone()).unwrap_or_default();
        secrets.retain(|name, _| {
            self.secrets.contains_key(name) || !self.namespaces.contains_key(name)
        });
        for name in self.secrets.keys() {
            secrets.entry(name.clone()).or_insert_with(Uuid::new_v4);
        }
        Self { secrets, ..self.clone() }
    }

    /// What encrypts a namespace's values, if it is secret.
    pub fn vault(&self, keys: &Arc<Keyring>, tenant: Uuid, namespace: &str) -> Option<Vault> {
        self.any_vault(keys, tenant, namespace).filter(|_| self.secrets.contains_key(namespace))
    }

    /// As [`Self::vault`], also for a plain namespace that is still being decrypted.
    pub fn any_vault(&self, keys: &Arc<Keyring>, tenant: Uuid, namespace: &str) -> Option<Vault> {
        let binding = *self.secrets.get(namespace).or(self.converting.get(namespace))?;
        Some(Vault { keys: keys.clone(), tenant, binding, namespace: namespace.to_owned() })
    }
}
