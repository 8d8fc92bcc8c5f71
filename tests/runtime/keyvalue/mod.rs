//! `wasi:keyvalue`, through a compiled guest of each draft.

mod atomics;
mod batches;
mod other_hosts;
mod refusals;
mod store;
mod wide_keys;

use crate::support::*;
use alga_host::{Config, Host};

/// An install whose guest makes the calls that it is sent.
#[derive(Clone)]
pub struct Kv {
    ext: Ext,
    is_draft2: bool,
}

impl Kv {
    async fn of_draft(db: &Db, is_draft2: bool) -> Self {
        let namespaces = json!([
            {"name": "data"}, {"name": "default"}, {"name": "vault", "secret": true},
            {"name": "readonly", "access": ["read"]}, {"name": "writeonly", "access": ["write"]},
            {"name": "typed", "schemaReference": "typed.json"},
            {"name": "indexed", "indexes": [{"name": "by-v", "fields": ["/v"]}]},
        ]);
        let wasm = guest(if is_draft2 { "keyvalue_draft2" } else { "keyvalue_draft" });
        let schema = json!({"type": ["object", "integer"], "maximum": 10, "required": ["n"]});
        let folder = Folder::new(namespaces, Some(&wasm)).with("typed.json", schema.to_string());
        Self { ext: Ext::of(db, Door::Library, &folder).await, is_draft2 }.on_host(|_| {}).await
    }

    async fn both(db: &Db) -> [Self; 2] {
        [Self::of_draft(db, false).await, Self::of_draft(db, true).await]
    }

    /// The same install on a new host, with a deadline too long for even a slow machine to pass.
    async fn on_host(&self, change: impl FnOnce(&mut Config)) -> Self {
        let mut config = self.ext.db.config();
        config.timeout = Duration::from_secs(300);
        change(&mut config);
        let host = Host::open(config).await.unwrap();
        Self { ext: Ext { host, ..self.ext.clone() }, ..*self }
    }

    async fn script(&self, calls: &Value) -> Vec<Value> {
        serde_json::from_str(&self.ext.invoke("/", &calls.to_string()).await.unwrap()).unwrap()
    }

    /// Opens a bucket, and gives the results of calls on it.
    async fn run_in(&self, bucket: &str, mut calls: Value) -> Value {
        calls.as_array_mut().unwrap().insert(0, json!(["open", bucket]));
        let mut results = self.script(&calls).await;
        assert_eq!(results.remove(0), Value::Null);
        results.into()
    }

    async fn run(&self, calls: Value) -> Value {
        self.run_in("data", calls).await
    }

    async fn one(&self, call: Value) -> Value {
        self.run(json!([call])).await[0].take()
    }

    /// What `get-many` gives for an absent key.
    fn absent(&self, key: &str) -> Value {
        if self.is_draft2 { json!([key, null]) } else { Value::Null }
    }
}

/// Bytes as the guests take and give them.
fn bytes(bytes: impl AsRef<[u8]>) -> Value {
    bytes.as_ref().iter().copied().map(char::from).collect::<String>().into()
}

#[track_caller]
fn failed(result: &Value, parts: &[&str]) {
    mentions(result["error"].as_str().unwrap_or_else(|| panic!("no error: {result}")), parts);
}
