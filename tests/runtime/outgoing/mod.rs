//! Guests' calls to services. Each goes to a mock on loopback, under an address or a name in
//! `localhost`, for which no name server is asked. The library's own tests judge other addresses.

mod bounds;
mod capability;
mod guards;
mod standard;

use crate::support::{server::send, *};

/// An extension that makes the calls that it is sent, and whose manifest allows these origins.
fn caller(origins: &[&str]) -> Folder {
    Folder::new(json!([]), Some(&guest("caller"))).allowing(origins)
}

async fn install(db: &Db, origins: &[&str]) -> Ext {
    Ext::of(db, Door::Guest, &caller(origins)).await
}

async fn serve(db: &Db, private_origin: &str) -> Server {
    Server::start(db, &format!("--timeout-ms 120000 --allow-private-origin {private_origin}")).await
}

fn get(origin: &str, path: &str) -> Value {
    json!({"origin": origin, "path": path})
}

/// What came of each call: its status and the length of its body, or the name of its error.
async fn outcomes(server: &Server, ext: &Ext, manner: &str, calls: Value) -> Value {
    let (status, said) = send(server.invoke(ext.id, manner, &calls.to_string())).await;
    assert_eq!(status, 200, "{said}");
    said
}

async fn outcome(server: &Server, ext: &Ext, call: Value) -> Value {
    outcomes(server, ext, "/", json!([call])).await[0].take()
}
