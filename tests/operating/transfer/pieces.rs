//! Imports hold the tenant's lock a piece at a time, and are all or nothing all the same.

use super::{import, scale::tenant_with};
use crate::support::*;
use std::{ops::Range, process::Stdio};
use tokio::{io::AsyncWriteExt, process::Child};

on_every_backend!(
    a_paused_import_stops_nobody,
    a_paused_tenant_import_stops_nobody_and_shows_nothing,
    an_import_that_is_killed_early_leaves_nothing,
    an_import_that_is_killed_late_is_finished,
    expired_records_are_removed_only_to_make_room,
);

/// The lines are long, so that few of them fit in a pipe.
fn records(numbers: Range<usize>) -> String {
    let line = |n| {
        let record =
            json!({"namespace": "data", "key": format!("k{n:04}"), "value": {"number": n}});
        format!("{record}{:300}\n", "")
    };
    numbers.map(line).collect()
}

/// Starts a command, and returns once it has read nearly all of `input`.
async fn paused(db: &Db, line: &str, input: &[u8]) -> Child {
    let mut command = db.command();
    command.args(line.split(' ')).arg("--json").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.stderr(Stdio::null()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(input).await.unwrap();
    child
}

async fn resumed(mut child: Child, input: &[u8]) -> Value {
    child.stdin.take().unwrap().write_all(input).await.unwrap();
    serde_json::from_slice(&child.wait_with_output().await.unwrap().stdout).unwrap()
}

async fn leftovers(db: &Db, tenant: uuid::Uuid) -> i64 {
    db.count("imports", tenant).await
}

async fn a_paused_import_stops_nobody(db: Db) {
    let ext = Ext::of(&db, Door::Library, &Folder::indexed(None)).await;
    let child = paused(&db, &ext.fill("import ID -"), records(0..2500).as_bytes()).await;
    // After its line, before its line, and a unique value that a line has taken.
    ok(ext.put("k0001", "later").await);
    ok(ext.put("k2600", "earlier").await);
    ok(ext.put("rival", json!({"number": 2})).await);
    assert_eq!(ext.keys(json!({})).await, json!(["k0001", "k2600", "rival"]));

    let done = resumed(child, records(2500..2700).as_bytes()).await;
    assert_eq!(done, json!({"records": 2700, "renumbered": 0, "superseded": 2}));
    assert_eq!(ext.get("k0001").await["value"], "later");
    assert_eq!(ext.get("k2600").await["value"], json!({"number": 2600}));
    assert_eq!(ext.matches(json!({"index": "by-number", "equals": [2]})).await, json!(["rival"]));
    assert_eq!((ext.usage().await.0, leftovers(&db, ext.tenant).await), (json!(2700), 0));
    ext.verify().await;
}

async fn a_paused_tenant_import_stops_nobody_and_shows_nothing(db: Db) {
    let (other, (tenant, slug, file)) =
        (Ext::new(&db, Door::Library).await, tenant_with(2, 700).await);
    let (start, end) = file.split_at(file.len() - 10);
    let install = serde_json::from_slice::<Value>(file.split(|it| *it == b'\n').nth(2).unwrap());
    let install = install.unwrap()["installId"].as_str().unwrap().to_owned();
    let shows_nothing = async || {
        for line in ["tenant list", "installs", "mask list", "verify"] {
            let said = db.cli(line).await.to_string();
            assert!(!said.contains(&tenant.to_string()) && !said.contains(&slug), "{line}");
        }
        refused(db.cli(&format!("show {install}")).await, "NOT_FOUND");
        refused(db.cli(&format!("usage --tenant {tenant}")).await, "NOT_FOUND");
    };
    let mut child = paused(&db, "tenant import -", start).await;
    ok(other.put("k", 1).await);
    shows_nothing().await;
    child.kill().await.unwrap();
    shows_nothing().await;

    mentions(import(&other, "tenant import file", start).await, &["nothing was imported"]);
    assert_eq!((db.count("scopes", tenant).await, db.count("records", tenant).await), (0, 0));
    let child = paused(&db, "tenant import -", start).await;
    assert_eq!(resumed(child, end).await["records"], 1400);
    refused(db.cli(&format!("storage get {install} data k1")).await, "MASKED");
    db.ok(&format!("verify --tenant {tenant}")).await;
}

async fn an_import_that_is_killed_early_leaves_nothing(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let mut child = paused(&db, &ext.fill("import ID -"), records(0..1500).as_bytes()).await;
    ok(ext.put("k", 1).await);
    child.kill().await.unwrap();
    let staged = format!(
        "SELECT count(*) FROM alga.staged WHERE import_id = {}",
        db.sql(&format!("SELECT import_id FROM alga.imports WHERE {}", db.of(ext.tenant))).await[0]
    );
    ext.cli("sweep --tenant TENANT").await;
    assert_ne!(db.sql(&staged).await, [0], "it may only be waiting for its input");
    db.sql(&format!("UPDATE alga.imports SET touched_at = 0 WHERE {}", db.of(ext.tenant))).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!((db.sql(&staged).await[0], leftovers(&db, ext.tenant).await), (0, 0));
    assert_eq!(ext.keys(json!({})).await, json!(["k"]));
}

async fn an_import_that_is_killed_late_is_finished(db: Db) {
    std::fs::write(db.dir().join("file"), records(0..3000)).unwrap();
    let eu = Db::sqlite();
    eu.ok("migrate").await;
    for finisher in ["command", "server", "move"] {
        let ext = Ext::new(&db.beside("eu", &eu), Door::Library).await;
        let mut child = paused(&db, &ext.fill("import ID file"), b"").await;
        eventually("it has committed", async || db.count("records", ext.tenant).await > 0).await;
        let lock = db.hold(ext.tenant).await;
        child.kill().await.unwrap();
        drop(lock);
        ok(ext.put("k2999", "later").await);
        if finisher == "server" {
            let _server = Server::start(&db, "--sweep-interval 200ms").await;
            eventually("it is done", async || leftovers(&db, ext.tenant).await == 0).await;
        } else if finisher == "move" {
            ext.cli("tenant move TENANT --to eu").await;
            assert_eq!(eu.count("records", ext.tenant).await, 3000);
        }
        assert_eq!(ext.cli("usage ID").await["keys"], 3000);
        assert_eq!(ext.get("k2999").await["value"], "later");
        mentions(ext.cli("audit ID --limit 3").await, &[r#""action":"import""#]);
        ext.verify().await;
    }
}

async fn expired_records_are_removed_only_to_make_room(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let sibling = ext.sibling().await;
    sibling.plant_records("old", 3000, "1").await;
    ext.cli("verify --tenant TENANT --repair").await;
    // On Citus the database is shared, and another test may sweep it.
    let is_own = db.backend != Backend::Citus;
    ok(import(&ext, "import ID file", records(0..1)).await);
    assert!(db.count("records", ext.tenant).await == 3001 || !is_own);
    ext.cli("quota set --tenant TENANT --max-bytes 1000").await;
    ok(import(&ext, "import ID file", records(1..9)).await);
    ext.verify().await;
}

case!(no_transaction_grows_with_the_data, Postgres, async |db: Db| {
    let largest = async |table: &str| {
        let sql = format!(
            "SELECT count(*) FROM alga.{table} GROUP BY CAST(xmin AS text) ORDER BY 1 DESC"
        );
        let rows = db.sql(&sql).await[0];
        assert!(rows <= 1000, "one transaction wrote {rows} rows of {table}");
    };
    let (ext, (_, slug, file)) = (Ext::new(&db, Door::Library).await, tenant_with(1, 1500).await);
    ok(import(&ext, "import ID file", records(0..1500)).await);
    ok(import(&ext, "tenant import file", file).await);
    for table in ["records", "masks", "mask_notes"] {
        largest(table).await;
    }
    db.ok(&format!("mask withdraw {slug}")).await;
    largest("journal").await;
});
