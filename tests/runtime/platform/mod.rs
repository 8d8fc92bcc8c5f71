//! The platform's own manifests, its world and its execute call.

mod execute;
mod first_use;
mod forwarding;
mod manifests;
mod migration;
mod world;

use crate::support::*;

const STORAGE: &str = "cap:storage.kv";
const SECRETS: &str = "cap:secrets.get";
const HTTP: &str = "cap:http.fetch";

fn with_manifest(fields: Value) -> Folder {
    let least = json!({"name": "com.example.test", "version": "0.1.*", "runtime": "wasm-js@1"});
    Folder::new(json!([]), None).with("manifest.json", merged(least, fields).to_string())
}

fn storage_only(capabilities: &[&str]) -> Folder {
    with_manifest(json!({"capabilities": capabilities}))
}

pub fn with_guest(capabilities: &[&str]) -> Folder {
    storage_only(capabilities).with("dist/main.wasm", guest("platform"))
}

pub async fn install(db: &Db, folder: Folder) -> Ext {
    Ext::of(db, Door::Library, &folder).await
}

/// What the guest says came of its calls, in an ordinary invocation.
async fn calls(ext: &Ext, calls: Value) -> Value {
    serde_json::from_str(&ext.invoke("/calls", &calls.to_string()).await.unwrap()).unwrap()
}

async fn put_in(ext: &Ext, namespace: &str, key: &str) -> Value {
    ext.put_with(key, json!({"namespace": namespace})).await
}

async fn opened(ext: &Ext) -> Value {
    column(&ext.cli("show ID").await["grants"], "namespace")
}
