//! Extensions' folders: manifests, schemas and components for tests to install.

use super::{Value, json};
use std::path::Path;
use tempfile::TempDir;

/// An extension in a temporary folder. It displays as its path.
pub struct Folder(TempDir);

impl Folder {
    pub fn new(namespaces: Value, wasm: Option<&[u8]>) -> Self {
        let manifest = json!({
            "name": "com.example.test", "version": "1.0.0", "entry": wasm.map(|_| "main.wasm"),
            "capabilities": {"alga.storage": {"namespaces": namespaces}},
        });
        let folder = Self(TempDir::new().unwrap()).with("manifest.json", manifest.to_string());
        wasm.into_iter().fold(folder, |folder, wasm| folder.with("main.wasm", wasm))
    }

    pub fn standard(wasm: Option<&[u8]>) -> Self {
        let namespaces = json!([
            {"name": "data"}, {"name": "other"},
            {"name": "readonly", "access": ["read"]}, {"name": "writeonly", "access": ["write"]},
            {"name": "typed", "schemaReference": "./typed.json"}, {"name": "lists", "schemaReference": "lists.json"},
        ]);
        let typed = json!({"type": ["object", "integer"], "maximum": 10, "required": ["n"], "properties": {"n": {"type": "integer"}}});
        let lists = json!({"type": "array", "items": {"type": "integer"}});
        Self::new(namespaces, wasm)
            .with("typed.json", typed.to_string())
            .with("lists.json", lists.to_string())
    }

    pub fn indexed(wasm: Option<&[u8]>) -> Self {
        let by_v = json!({"name": "by-v", "fields": ["/v"]});
        let by_due = json!({"name": "by-due", "fields": ["/customer", "/due"]});
        let by_number = json!({"name": "by-number", "fields": ["/number"], "unique": true});
        let namespaces = json!([
            {"name": "data", "indexes": [by_v, by_due, by_number]}, {"name": "other"},
            {"name": "counters", "indexes": [{"name": "by-count", "fields": [""], "unique": true}]},
            {"name": "readonly", "access": ["read"], "indexes": [by_v]},
            {"name": "writeonly", "access": ["write"], "indexes": [by_v]},
        ]);
        Self::new(namespaces, wasm)
    }

    /// The standard extension with the queues `work`, `brief` and `wide`.
    pub fn with_jobs(wasm: Option<&[u8]>) -> Self {
        let queues = json!([{"name": "work"}, {"name": "brief", "maxAttempts": 2, "timeoutSeconds": 1}, {"name": "wide", "concurrency": 64}]);
        Self::standard(wasm).capable("alga.jobs", json!({"queues": queues}))
    }

    /// `data` keeps history and has a unique index, and `other` keeps none.
    pub fn with_history(wasm: Option<&[u8]>) -> Self {
        let by_number = json!({"name": "by-number", "fields": ["/number"], "unique": true});
        Self::new(
            json!([{"name": "data", "historyDays": 7, "indexes": [by_number]}, {"name": "other"}]),
            wasm,
        )
    }

    pub fn with_files(wasm: Option<&[u8]>) -> Self {
        Self::new(json!([{"name": "data", "files": true}, {"name": "other"}]), wasm)
    }

    pub fn with_totals(wasm: Option<&[u8]>) -> Self {
        let totals = json!([{"name": "by-status", "groupBy": ["/status", "/team"], "sum": ["/amount"]}, {"name": "all"}]);
        let indexes = json!([{"name": "by-tag", "fields": ["/tags", "/due"], "each": "/tags"}]);
        Self::new(json!([{"name": "data", "totals": totals, "indexes": indexes}]), wasm)
    }

    pub fn capable(self, capability: &str, settings: Value) -> Self {
        self.edited(|manifest| manifest["capabilities"][capability] = settings)
    }

    /// The same extension with every namespace secret.
    pub fn all_secret(self) -> Self {
        self.edited(|manifest| {
            let namespaces = manifest["capabilities"]["alga.storage"]["namespaces"].as_array_mut();
            namespaces.unwrap().iter_mut().for_each(|it| it["secret"] = true.into());
        })
    }

    /// A storage-only extension whose namespace `data` has this schema.
    pub fn with_schema(schema: impl ToString) -> Self {
        Self::new(json!([{"name": "data", "schemaReference": "schema.json"}]), None)
            .with("schema.json", schema.to_string())
    }

    /// Makes the manifest ask to call these origins.
    pub fn allowing(self, origins: &[&str]) -> Self {
        self.edited(|manifest| manifest["capabilities"]["alga.http"] = json!({"allow": origins}))
    }

    pub fn edited(self, edit: impl FnOnce(&mut Value)) -> Self {
        let text = std::fs::read(self.path().join("manifest.json")).unwrap();
        let mut manifest = serde_json::from_slice(&text).unwrap();
        edit(&mut manifest);
        self.with("manifest.json", manifest.to_string())
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
        self
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }
}

impl std::fmt::Display for Folder {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.path().display().fmt(out)
    }
}
