//! The two promises: what was stored, and what was compiled, against a release works in every later
//! one. The files in `fixtures` were made by the release that they are named for, and never change.

mod second_format;
mod third_format;

use crate::support::{server::send, *};
use sha2::{Digest, Sha256};
use std::fs;

fn fixture(name: &str) -> std::path::PathBuf {
    repo("tests/fixtures/v1").join(name)
}

fn facts() -> Value {
    serde_json::from_slice(&fs::read(fixture("facts.json")).unwrap()).unwrap()
}

pub async fn restore_postgres(db: &Db) {
    restore_dump(db, &fixture("postgres.sql"));
}

fn restore_dump(db: &Db, dump: &std::path::Path) {
    let psql = format!("{}/psql", run(cluster::script().arg("bindir")).trim());
    run(isolated(psql).as_std_mut().args(["-X", "-v", "ON_ERROR_STOP=1", &db.url, "-f"]).arg(dump));
}

/// The fixture's tenant is all there, and can be used.
pub async fn is_whole(db: &Db) -> Ext {
    db.ok("migrate").await;
    db.ok("verify --tenant fixture").await;
    db.ok("tenant export fixture --include-masked -o again").await;
    assert_eq!(
        fs::read_to_string(db.dir().join("again")).unwrap(),
        fs::read_to_string(fixture("tenant.jsonl")).unwrap()
    );
    let facts = facts();
    let id = |name: &str| facts[name].as_str().unwrap().parse().unwrap();
    let ext = Ext::existing(db, id("tenantId"), id("installId")).await;
    assert_eq!(
        ext.get_text("exact").await,
        r#"{"z":1.50,"a":[18446744073709551617,"\ud83d\u0000"]}"#
    );
    assert_eq!(
        ext.keys(json!({"metadataFilter": {"n": 1.0, "deep": {"b": [true], "a": "é"}}})).await,
        json!(["exact"])
    );
    assert_eq!(ext.put("deleted", 1).await["revision"], 6);
    refused(ext.get("held").await, "MASKED");
    invalid(ext.put_text("typed", "k", "\"text\"").await, "value");
    refused(ext.put_text("other", "k", "1").await, "UNAUTHORIZED");
    assert_eq!(ext.cli("show ID").await["origins"], json!([]));
    let server = Server::start(db, "").await;
    let invocation = server
        .request("GET", &format!("/api/ext/{}/", ext.id))
        .bearer_auth(facts["token"].as_str().unwrap());
    assert_eq!(send(invocation).await.0, 200);
    ext
}

/// A cursor still continues where it stopped. A resume token without a stamp is refused.
async fn bookmarks_still_work(ext: &Ext, of: &str) {
    let held = &facts()[of];
    let page = ext.call("list", json!({"cursor": held["cursor"], "skipMasked": true})).await;
    assert_eq!(column(&page["items"], "key"), json!(["lasting"]));
    let changes = ext.call("changes", json!({"resumeToken": held["resumeToken"]})).await;
    assert_eq!(refused(changes, "VALIDATION_FAILED")["reason"], "malformed");
}

#[tokio::test]
async fn a_sqlite_database_opens() {
    let db = Db::sqlite();
    fs::copy(fixture("sqlite.db"), db.sqlite_file()).unwrap();
    bookmarks_still_work(&is_whole(&db).await, "sqlite").await;
}

case!(a_postgres_database_opens, Postgres, async |db| {
    restore_postgres(&db).await;
    bookmarks_still_work(&is_whole(&db).await, "postgres").await;
});

on_every_backend!(an_export_imports, a_compiled_guest_runs);

async fn an_export_imports(db: Db) {
    fs::copy(fixture("tenant.jsonl"), db.dir().join("file")).unwrap();
    db.ok("tenant import file").await;
    is_whole(&db).await;
}

async fn a_compiled_guest_runs(db: Db) {
    let ext = Ext::of(
        &db,
        Door::Guest,
        &Folder::standard(Some(&fs::read(fixture("guest.wasm")).unwrap())),
    )
    .await;
    let fields = json!({
        "key": "k", "value": 1, "by": 1, "patch": 5, "keys": ["k"], "items": [{"key": "b", "value": 1}],
        "mutations": [{"type": "increment", "namespace": "data", "key": "k", "by": 2}],
    });
    for operation in
        ["put", "bulkPut", "increment", "patch", "commit", "list", "getMany", "changes", "usage"]
    {
        ok(ext.call(operation, fields.clone()).await);
    }
    assert_eq!(ext.get("k").await["value"], 7);
    ok(ext.delete("k").await);
    refused(ext.get("k").await, "NOT_FOUND");
}

#[test]
fn released_migrations_are_unchanged() {
    let of_format = |name| {
        fs::read_to_string(repo(&format!("tests/fixtures/{name}/migrations.sha256"))).unwrap()
    };
    let sums = of_format("v1") + &of_format("v2") + &of_format("v3");
    assert_eq!(sums.lines().count(), 32);
    for (sum, path) in sums.lines().map(|line| line.split_once("  ").unwrap()) {
        assert_eq!(
            hex::encode(Sha256::digest(fs::read(repo(path)).unwrap())),
            sum,
            "{path} is released; add a migration instead"
        );
    }
}
