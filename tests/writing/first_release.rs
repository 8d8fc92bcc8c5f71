//! A server of the first release, still running when the schema is migrated under it.

use crate::support::{server::RUNNER_TOKEN, *};
use std::{cell::Cell, path::PathBuf};

/// `make test-long` builds it.
fn old_binary() -> Option<PathBuf> {
    let path = repo("target/first-release/alga-host");
    if !path.is_file() {
        announce(
            "SKIPPED beside the first release, whose binary `sh tests/first-release.sh` builds",
        );
    }
    path.is_file().then_some(path)
}

case!(sqlite, Sqlite, an_old_server_fails_cleanly);
case!(postgres, Postgres, an_old_server_fails_cleanly);

#[tokio::test(flavor = "multi_thread")]
async fn citus() {
    let Some((_cluster, db)) = crate::citus::cluster("the first release") else { return };
    an_old_server_fails_cleanly(db).await;
}

async fn an_old_server_fails_cleanly(db: Db) {
    let Some(binary) = old_binary() else { return };
    let old = |line: &str| {
        let mut command = isolated(&binary);
        command.args(line.split(' ')).args(["--json", "--database", &db.url, "--cache-dir"]);
        command.arg(db.dir().join("cache")).env("RUNNER_STORAGE_API_TOKEN", RUNNER_TOKEN);
        command
    };
    let old_ok = |line: &str| serde_json::from_str::<Value>(&run(old(line).as_std_mut())).unwrap();
    let serve = "serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --sweep-interval 100ms --write-rate 0";
    let (tenant, folder) =
        (old_ok("tenant create acme")["tenantId"].clone(), Folder::standard(None));
    let id = old_ok(&format!("install {folder} --tenant acme"))["installId"].clone();
    let [tenant, id] = [tenant, id].map(|it| it.as_str().unwrap().parse().unwrap());
    let server = Server::from(&db, &mut old(serve)).await;

    // These take each of its write paths. `acknowledged` counts those that add a journal row.
    let (acknowledged, failed, done) = (Cell::new(0), Cell::new(0), Cell::new(false));
    let write = together(4, async |writer| {
        while !done.get() {
            for operation in ["put", "increment", "delete"] {
                let fields = json!({"key": writer.to_string(), "value": 1, "by": 1});
                let answer = server.call(id, operation, fields).await;
                assert!(["OK", "INTERNAL_ERROR"].contains(&code(&answer)), "{answer}");
                let count = if code(&answer) == "OK" { &acknowledged } else { &failed };
                count.set(count.get() + 1);
            }
        }
    });
    let migrate = async {
        eventually("the old server writes", async || acknowledged.get() > 60).await;
        assert_eq!(db.ok("migrate").await["from"], 2);
        let ext = Ext::existing(&db, tenant, id).await;
        for value in 0..30 {
            ok(ext.put("new", value).await);
        }
        eventually("the old server fails", async || failed.get() > 60).await;
        done.set(true);
        ext
    };
    let (_, ext) = tokio::join!(write, migrate);
    ext.verify().await;
    let feed = format!("FROM alga.journal WHERE {} AND NOT by_operator", db.of(tenant));
    assert_eq!(db.sql(&format!("SELECT count(*) {feed}")).await, [acknowledged.get() + 30]);
    assert_eq!(
        db.sql(&format!("SELECT max(position) - min(position) + 1 {feed}")).await,
        [acknowledged.get() + 30]
    );
    assert_eq!(server.call(id, "get", json!({"key": "new"})).await["value"], 29);

    // Going back: the old binary takes over what the new one wrote, and hands it back again.
    drop(server);
    db.ok("migrate --to 2").await;
    let server = Server::from(&db, &mut old(serve)).await;
    assert_eq!(server.call(id, "put", json!({"key": "new", "value": 1})).await["revision"], 31);
    ok(server.call(id, "delete", json!({"key": "new"})).await);
    old_ok("verify");
    ext.verify().await;
    assert_eq!(ext.elsewhere().await.put("new", 1).await["revision"], 32);
}
