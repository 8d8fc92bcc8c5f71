//! Faults under load, with two hosts writing to each tenant. After each, the hosts must serve again
//! by themselves, and at the end the workload accounts for every write.

pub mod proxy;
pub mod workload;

use crate::support::{server::send, *};
use proxy::Proxy;
use std::process::{Command, Stdio};
use workload::Workload;

/// The second tenant's records have an index, a total and history. Its counters are secret, and it has files.
async fn two_tenants(db: &Db) -> Vec<Ext> {
    let (indexes, totals) =
        (json!([{"name": "by-value", "fields": [""]}]), json!([{"name": "all", "sum": [""]}]));
    let data = json!({"name": "data", "indexes": indexes, "totals": totals, "historyDays": 1});
    let folder = Folder::new(
        json!([data, {"name": "other", "secret": true}, {"name": "files", "files": true}]),
        None,
    );
    vec![Ext::new(db, Door::Library).await, Ext::of(db, Door::Library, &folder).await]
}

/// Injects a fault again and again, each time at some moment after the load has recovered.
async fn repeatedly(
    load: Workload,
    name: &str,
    times: usize,
    mut inject: impl AsyncFnMut(&Workload),
) {
    let mut random = fastrand::Rng::with_seed(seed());
    for _ in 0..times {
        load.progress().await;
        tokio::time::sleep(Duration::from_millis(random.u64(..50))).await;
        inject(&load).await;
    }
    let (acknowledged, failed) = load.finish().await;
    assert!(failed > 0, "no call noticed the faults");
    announce(&format!(
        "{times} faults ({name}): {acknowledged} writes acknowledged, {failed} failed, none lost"
    ));
}

async fn readiness(server: &Server, status: u16) {
    eventually(&format!("readiness is {status}"), async || {
        send(server.request("GET", "/readyz")).await.0 == status
    })
    .await;
    assert_eq!(send(server.request("GET", "/healthz")).await.0, 200);
}

on_every_backend!(killing_the_host_loses_nothing);

async fn killing_the_host_loses_nothing(db: Db) {
    let (installs, mut server) = (two_tenants(&db).await, Server::start(&db, "").await);
    let second = Server::start(&db, "").await;
    repeatedly(
        Workload::start_beside(&server, Some(&second), &installs).await,
        &format!("kill -9 on {:?}", db.backend),
        scale(3, 120),
        async |load| {
            server.child.kill().await.unwrap();
            server = Server::start(&db, "").await;
            load.redirect(&server);
        },
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn crashing_postgres_loses_nothing() {
    let (cluster, db) = Db::own_postgres();
    // The host must not inherit a setting that would let commits return before they are durable.
    db.sql("ALTER DATABASE postgres SET synchronous_commit = off").await;
    let (installs, server) = (two_tenants(&db).await, Server::start(&db, "").await);
    let second = Server::start(&db, "").await;
    repeatedly(
        Workload::start_beside(&server, Some(&second), &installs).await,
        "immediate stop of Postgres",
        scale(2, 30),
        async |_| {
            cluster.order("crash", 0);
            readiness(&server, 503).await;
            cluster.order("start", 0);
            readiness(&server, 200).await;
        },
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn with_one_citus_worker_down_the_others_tenants_are_served() {
    let (cluster, db) = Db::own_citus();
    let mut installs = vec![Ext::new(&db, Door::Library).await];
    let home = crate::databases::citus::node_of(&cluster, &installs[0]).await;
    while installs.len() < 2 {
        let next = Ext::new(&db, Door::Library).await;
        if crate::databases::citus::node_of(&cluster, &next).await != home {
            installs.push(next);
        }
    }
    // So that a worker dies in commits that tenants share.
    installs.extend(together(6, async |_| Ext::new(&db, Door::Library).await).await);
    let (server, mut victim) = (Server::start(&db, "").await, 0);
    let second = Server::start(&db, "").await;
    repeatedly(
        Workload::start_beside(&server, Some(&second), &installs).await,
        "immediate stop of a worker",
        scale(2, 12),
        async |_| {
            let (node, spared) = ([home, 3 - home][victim], &installs[1 - victim]);
            cluster.order("crash", node);
            refused(
                server.call(installs[victim].id, "get", json!({"key": "k"})).await,
                "INTERNAL_ERROR",
            );
            for (server, operation) in [&server, &Server::start(&db, "").await]
                .into_iter()
                .flat_map(|it| ["put", "increment", "get", "list", "usage"].map(|op| (it, op)))
            {
                let record = match operation {
                    "list" => json!({}),
                    _ => json!({"key": "k", "value": 1, "by": 1}),
                };
                let fields = merged(record, json!({"namespace": "typed"}));
                ok(server.call(spared.id, operation, fields).await);
            }
            cluster.order("start", node);
            crate::databases::citus::until_direct(&cluster, &server, &installs[victim]).await;
            victim = 1 - victim;
        },
    )
    .await;
}

mod connections_that_break_lose_nothing {
    crate::support::case!(cut, Postgres, async |db| super::connections_that_break_lose_nothing(
        db, false
    )
    .await);
    crate::support::case!(hanging, Postgres, async |db| {
        super::connections_that_break_lose_nothing(db, true).await
    });
}

async fn connections_that_break_lose_nothing(db: Db, hang: bool) {
    let (installs, proxy) = (two_tenants(&db).await, Proxy::start(&db.url).await);
    let second = Server::start(&db, "").await;
    let server = Server::start(&Db { url: proxy.url.clone(), ..db }, "").await;
    let (name, times) = if hang {
        ("hanging connections", scale(1, 6))
    } else {
        ("cut connections", scale(4, 200))
    };
    repeatedly(
        Workload::start_beside(&server, Some(&second), &installs).await,
        name,
        times,
        async |_| {
            if !hang {
                return proxy.cut();
            }
            proxy.hang();
            let (call, ()) = tokio::join!(
                server.call(installs[0].id, "list", json!({})),
                readiness(&server, 503)
            );
            refused(call, "INTERNAL_ERROR");
            proxy.accept_again();
        },
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the right to mount a file system"]
async fn a_full_disk_loses_nothing() {
    struct Disk(tempfile::TempDir);
    impl Drop for Disk {
        fn drop(&mut self) {
            let _ =
                Command::new("umount").arg("-l").arg(self.0.path()).stderr(Stdio::null()).status();
        }
    }
    let disk = Disk(tempfile::tempdir().unwrap());
    let mounted = Command::new("mount")
        .args(["-t", "tmpfs", "-o", "size=200m", "tmpfs"])
        .arg(disk.0.path())
        .output();
    assert!(mounted.as_ref().is_ok_and(|it| it.status.success()), "{mounted:?}");
    let db = Db::at(Backend::Sqlite, format!("sqlite://{}/alga.db", disk.0.path().display()));
    let (installs, server) = (two_tenants(&db).await, Server::start(&db, "").await);
    let second = Server::start(&db, "").await;
    let filler = disk.0.path().join("filler");
    repeatedly(
        Workload::start_beside(&server, Some(&second), &installs).await,
        "full disk",
        scale(2, 8),
        async |load| {
            let failed = load.failures();
            assert!(std::fs::write(&filler, vec![0; 200 << 20]).is_err());
            eventually("writes fail", async || load.failures() > failed + 20).await;
            ok(server.call(installs[0].id, "list", json!({})).await);
            std::fs::remove_file(&filler).unwrap();
        },
    )
    .await;
}

mod a_failed_commit_is_never_acknowledged {
    crate::support::case!(sqlite, Sqlite, super::a_failed_commit_is_never_acknowledged);
    crate::support::case!(postgres, Postgres, super::a_failed_commit_is_never_acknowledged);
}

/// A deferred constraint lets every statement succeed, and fails the commit alone.
async fn a_failed_commit_is_never_acknowledged(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put("k", 1).await);
    let (trap, release) = match db.backend {
        Backend::Sqlite => (
            "CREATE TABLE doomed (id REFERENCES alga.tenants DEFERRABLE INITIALLY DEFERRED);
             CREATE TRIGGER doom AFTER INSERT ON alga.journal BEGIN INSERT INTO doomed VALUES (1); END",
            "DROP TRIGGER doom",
        ),
        _ => (
            "CREATE FUNCTION doom() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END';
             CREATE CONSTRAINT TRIGGER doom AFTER INSERT ON alga.journal INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION doom()",
            "DROP FUNCTION doom CASCADE",
        ),
    };
    db.sql(trap).await;
    let fields = |operation| match operation {
        "bulkPut" => json!({"items": [{"key": "k", "value": 2}]}),
        "commit" => {
            json!({"mutations": [{"type": "increment", "namespace": "data", "key": "k", "by": 1}]})
        }
        _ => json!({"key": "k", "value": 2, "by": 1, "patch": 2}),
    };
    for operation in ["put", "delete", "bulkPut", "increment", "patch", "commit"] {
        refused(ext.call(operation, fields(operation)).await, "INTERNAL_ERROR");
    }
    db.sql(release).await;
    assert_eq!(ext.call("increment", fields("increment")).await["value"], 2);
    ext.verify().await;
}

mod a_killed_migration_leaves_one_schema_or_the_other {
    crate::support::case!(sqlite, Sqlite, super::a_killed_migration_leaves_one_schema_or_the_other);
    crate::support::case!(
        postgres,
        Postgres,
        super::a_killed_migration_leaves_one_schema_or_the_other
    );
}

async fn a_killed_migration_leaves_one_schema_or_the_other(db: Db) {
    let started = Instant::now();
    db.ok("migrate").await;
    let (whole_run, times) = (started.elapsed(), scale(10, 30));
    for step in 0..times {
        db.ok("migrate --to 0 --force").await;
        let mut migrating = db.command().arg("migrate").stdout(Stdio::null()).spawn().unwrap();
        tokio::time::sleep(whole_run.mul_f64(step as f64 / times as f64)).await;
        migrating.kill().await.unwrap();
        let next = db.ok("migrate").await;
        assert!(next["from"] == 0 || next["from"] == next["to"], "{next}");
        ok(Ext::new(&db, Door::Library).await.put("k", 1).await);
    }
    if db.backend == Backend::Postgres {
        // An uncommitted table of the same name stops the migration after it has made most others.
        db.ok("migrate --to 0 --force").await;
        let blocker = db.begin("BEGIN; CREATE TABLE alga.masks ()").await;
        let mut migrating = db.command().arg("migrate").spawn().unwrap();
        db.until_waiting(1).await;
        migrating.kill().await.unwrap();
        drop(blocker);
        assert_eq!(db.ok("migrate").await["from"], 0);
    }
    db.ok("verify").await;
}
