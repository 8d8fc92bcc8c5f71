//! Several databases, and tenants that move between them.

mod crossing;
mod faults;
mod forks;
mod in_use;
mod operators;
mod placing;
mod restores;
mod rows;
mod scale;
mod tripwire;
mod whole;

use crate::support::{case, server::send, *};
use rows::{assert_same_rows, placement};

/// A tenant of the main database, whose host knows a second one named `eu`.
async fn movable(main: &Db, eu: &Db) -> Ext {
    Ext::new(&main.beside("eu", eu), Door::Library).await
}

/// Where `tenant list` says that the tenant is, and where it has copies.
async fn whereabouts(ext: &Ext) -> Value {
    let listed = ext.db.ok("tenant list").await;
    let is_ours = |it: &&Value| it["tenantId"] == json!(ext.tenant);
    let it = listed["tenants"].as_array().unwrap().iter().find(is_ours).unwrap();
    json!([it["database"], it["movingTo"], it["copies"]])
}
