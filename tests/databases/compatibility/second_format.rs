//! What the second format added: indexes, secrets, origins, the platform's installs and moves.
//!
//! The tenant `second` lives in both databases, one move apart. The tenant `departed` has moved
//! from the SQLite one to the Postgres one.

use super::restore_dump;
use crate::support::{server::send, *};
use std::fs;

fn fixture(name: &str) -> std::path::PathBuf {
    repo("tests/fixtures/v2").join(name)
}

fn facts() -> Value {
    serde_json::from_slice(&fs::read(fixture("facts.json")).unwrap()).unwrap()
}

fn with_its_key(db: Db) -> Db {
    Db { secret_keys: facts()["secretKey"].as_str().unwrap().into(), ..db }
}

fn sqlite() -> Db {
    let db = with_its_key(Db::sqlite());
    fs::copy(fixture("sqlite.db"), db.sqlite_file()).unwrap();
    db
}

async fn is_whole(db: &Db) -> Ext {
    db.ok("migrate").await;
    db.ok("verify --tenant second").await;
    db.ok("tenant export second --include-masked -o again").await;
    let again = fs::read_to_string(db.dir().join("again")).unwrap();
    assert_eq!(again, fs::read_to_string(fixture("tenant.jsonl")).unwrap());
    let facts = facts();
    let id = |name: &str| facts[name].as_str().unwrap().parse().unwrap();
    let ext = Ext::existing(db, id("tenantId"), id("installId")).await;

    assert_eq!(
        ext.matches(json!({"index": "by-number"})).await,
        json!(["null", "negative", "huge", "text"])
    );
    assert_eq!(
        refused(ext.put("twin", json!({"number": -2.50})).await, "VALIDATION_FAILED")["reason"],
        "unique"
    );
    assert_eq!(
        ext.call("get", json!({"namespace": "secrets", "key": "api-key"})).await["value"],
        "hush"
    );
    refused(ext.get("held").await, "MASKED");
    assert_eq!(ext.put("deleted", 1).await["revision"], 2);
    assert_eq!(ext.cli("show ID").await["origins"], facts["origins"]);
    let platform = Ext { id: id("platformInstallId"), ..ext.clone() };
    assert_eq!(
        platform.call("get", json!({"namespace": "My.Store", "key": "a b"})).await["value"],
        "/wA="
    );
    let server = Server::start(db, "").await;
    let usage = server.request("GET", &format!("/api/ext-storage/install/{}/usage", ext.id));
    assert_eq!(send(usage.bearer_auth(facts["token"].as_str().unwrap())).await.0, 200);
    ext
}

async fn bookmarks_still_work(ext: &Ext) {
    let held = facts();
    let page =
        ext.call("query", json!({"index": "by-number", "cursor": held["queryCursor"]})).await;
    assert_eq!(column(&page["items"], "key"), json!(["huge", "text"]));
    let changes = ext.call("changes", json!({"resumeToken": held["resumeToken"]})).await;
    assert_eq!(column(&changes["items"], "key"), json!(["deleted", "deleted", "deleted"]));
}

#[tokio::test]
async fn a_sqlite_database_opens() {
    let db = sqlite();
    bookmarks_still_work(&is_whole(&db).await).await;
    mentions(db.refusal("usage --tenant departed").await, &["has moved to the database"]);
}

case!(a_postgres_database_opens, Postgres, async |db| {
    let db = with_its_key(db);
    restore_dump(&db, &fixture("postgres.sql"));
    bookmarks_still_work(&is_whole(&db).await).await;
    let both = sqlite().beside("eu", &db);
    both.ok("migrate").await;
    assert_eq!(both.ok("tenant move departed --to main").await["from"], "eu");
});

on_every_backend!(an_export_imports);

async fn an_export_imports(db: Db) {
    let db = with_its_key(db);
    fs::copy(fixture("tenant.jsonl"), db.dir().join("file")).unwrap();
    db.ok("tenant import file").await;
    is_whole(&db).await;
}

#[tokio::test]
async fn a_compiled_guest_runs() {
    let folder = Folder::indexed(Some(&fs::read(fixture("guest.wasm")).unwrap()));
    let ext = Ext::of(&Db::sqlite(), Door::Guest, &folder).await;
    ok(ext.put("k", json!({"v": 1})).await);
    assert_eq!(ext.matches(json!({"index": "by-v", "equals": [1]})).await, json!(["k"]));
    assert_eq!(ext.call("deleteRange", json!({"keyPrefix": "k"})).await["deleted"], 1);
}
