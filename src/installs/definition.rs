//! What is kept of a manifest and its schemas. This is a stored format.

use crate::model::{
    Access, Error, Result, Schema,
    schema::{Reading, SchemaFiles},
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
        let files = self.files.clone();
        let read =
            move |path: &str| files.get(path).cloned().ok_or_else(|| "no such file".to_owned());
        Ok(Arc::new(Schema::compile(&self.path, self.reading, read).await?.schema))
    }
}

impl Definition {
    pub fn names(&self) -> Vec<&str> {
        self.namespaces.keys().map(String::as_str).collect()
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
