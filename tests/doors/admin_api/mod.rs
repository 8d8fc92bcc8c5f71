//! The operators' commands through the admin API and the library, and how they name things.

mod comforts;
mod credentials;
mod library;
mod naming;
mod parity;
mod requests;
mod rollout;

use crate::support::{server::*, *};
use reqwest::RequestBuilder;

/// A request to the admin API with no credential.
fn bare(server: &Server, method: &str, path: &str) -> RequestBuilder {
    let url = format!("http://{}/api/admin{path}", server.admin);
    server.client.request(method.parse().unwrap(), url)
}

pub fn api(server: &Server, method: &str, path: &str) -> RequestBuilder {
    bare(server, method, path).bearer_auth(ADMIN_TOKEN)
}

/// The admin API's operations in the OpenAPI document: method, path after the prefix, and description.
fn operations(document: &Value) -> Vec<(String, String, Value)> {
    let mut found = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        let Some(path) = path.strip_prefix("/api/admin") else { continue };
        for (method, operation) in methods.as_object().unwrap() {
            found.push((method.to_uppercase(), path.to_owned(), operation.clone()));
        }
    }
    found
}

async fn document(server: &Server) -> Value {
    send(server.request("GET", "/openapi.json")).await.1
}

/// The same extension under another name and version.
fn named(folder: Folder, name: &str, version: &str) -> Folder {
    folder.edited(|manifest| {
        manifest["name"] = name.into();
        manifest["version"] = version.into();
    })
}

/// Packs the folder into a file within it, and gives that file's path.
async fn packed(db: &Db, folder: &Folder) -> String {
    let file = format!("{folder}/bundle.tar.zst");
    db.ok(&format!("pack {folder} -o {file}")).await;
    file
}

async fn bundle(db: &Db, folder: &Folder) -> Vec<u8> {
    std::fs::read(packed(db, folder).await).unwrap()
}
