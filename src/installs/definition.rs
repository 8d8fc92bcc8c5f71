//! What is kept of a manifest and its schemas. This is a stored format.

use crate::model::{
    Access, Error, Result, Schema, Scope,
    index::Index,
    schema::{Reading, SchemaFiles, reader_of},
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeMap, sync::Arc};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Definition {
    pub namespaces: BTreeMap<String, Declared>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Declared {
    pub access: Access,
    pub schema: Option<SchemaSource>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<Index>,
}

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

    /// The indexes of a namespace, which has none if it is not declared.
    pub fn indexes(&self, namespace: &Scope) -> &[Index] {
        let declared = namespace.name.as_ref().and_then(|name| self.namespaces.get(name));
        declared.map_or(&[], |declared| &declared.indexes)
    }

    pub fn from_text(text: &str) -> Result<Self> {
        let damaged =
            |error| Error::internal("the install's definition is damaged").caused_by(error);
        serde_json::from_str(text).map_err(damaged)
    }

    pub fn to_text(&self) -> String {
        serde_json::json!(self).to_string()
    }
}
