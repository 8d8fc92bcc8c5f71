//! What the third format added: jobs, history, totals, lists in indexes, files and the version before.

use super::restore_dump;
use crate::support::*;
use std::fs;

fn fixture(name: &str) -> std::path::PathBuf {
    repo("tests/fixtures/v3").join(name)
}

fn facts() -> Value {
    serde_json::from_slice(&fs::read(fixture("facts.json")).unwrap()).unwrap()
}

async fn is_whole(db: &Db) -> Ext {
    db.ok("migrate").await;
    db.ok("verify --tenant third").await;
    db.ok("tenant export third -o again").await;
    let again = fs::read_to_string(db.dir().join("again")).unwrap();
    assert_eq!(again, fs::read_to_string(fixture("tenant.jsonl")).unwrap());
    let facts = facts();
    let id = |name: &str| facts[name].as_str().unwrap().parse().unwrap();
    let ext = Ext::existing(db, id("tenantId"), id("installId")).await;

    assert_eq!(ext.matches(json!({"index": "by-tag"})).await, json!(["a", "a", "b"]));
    let totals = ext.call("totals", json!({"name": "by-status"})).await;
    assert_eq!(totals["items"], json!([{"group": ["open"], "count": 2, "sums": [0.3]}]));
    ext.cli("storage download ID other file copy").await;
    assert_eq!(fs::read(db.dir().join("copy")).unwrap(), b"a file\n\0\xff");
    let twin = crate::jobs::enqueue(&ext, json!(null), json!({"key": "once"})).await;
    assert_eq!(twin, facts["jobId"]);
    ext
}

/// An export has neither.
async fn history_and_the_version_before_are_there(ext: &Ext) {
    // The fixture ages, and history is kept for days.
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    ext.db.sql(&format!("UPDATE alga.history SET at = {now}")).await;
    let page = ext.call("history", json!({"key": "a", "cursor": facts()["historyCursor"]})).await;
    assert_eq!(column(&page["items"], "value"), json!([{"status": "open", "amount": 5}]));
    ext.cli("rollback ID").await;
    assert_eq!(ext.cli("show ID").await["version"], "1.0.0");
}

#[tokio::test]
async fn a_sqlite_database_opens() {
    let db = Db::sqlite();
    fs::copy(fixture("sqlite.db"), db.sqlite_file()).unwrap();
    history_and_the_version_before_are_there(&is_whole(&db).await).await;
}

case!(a_postgres_database_opens, Postgres, async |db| {
    restore_dump(&db, &fixture("postgres.sql"));
    history_and_the_version_before_are_there(&is_whole(&db).await).await;
});

crate::jobs::on_own_databases!(an_export_imports_and_a_compiled_guest_runs_its_job);

async fn an_export_imports_and_a_compiled_guest_runs_its_job(db: Db) {
    fs::copy(fixture("tenant.jsonl"), db.dir().join("file")).unwrap();
    db.ok("tenant import file").await;
    let ext = is_whole(&db).await;
    let folder = Folder::with_jobs(Some(&fs::read(fixture("guest.wasm")).unwrap()))
        .edited(|it| it["name"] = "com.example.third".into())
        .edited(|it| it["capabilities"]["alga.storage"]["namespaces"][1]["files"] = true.into());
    ext.cli(&format!("upgrade ID {folder} --keep-id")).await;
    let _runner = crate::jobs::runner(&ext);
    crate::jobs::until_done(&ext, facts()["jobId"].as_str().unwrap()).await;
    assert_eq!(ext.get("runs").await["value"], 1);
}
