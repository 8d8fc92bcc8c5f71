use crate::support::{server::*, *};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

mod a_good_install_is_served_beside_hostile_ones {
    crate::support::case!(sqlite, Sqlite, super::a_good_install_is_served_beside_hostile_ones);
    crate::support::case!(postgres, Postgres, super::a_good_install_is_served_beside_hostile_ones);
}

async fn a_good_install_is_served_beside_hostile_ones(db: Db) {
    let server = Server::start(&db, "--timeout-ms 3000").await;
    let (good, hostile, done) = (
        Ext::new(&db, Door::Guest).await,
        Ext::new(&db, Door::Guest).await,
        AtomicBool::new(false),
    );
    let abuses = [
        ("/spin", ""),
        ("/sleep", "600000"),
        ("/hoard", "500"),
        ("/recurse", ""),
        ("/flood", "1000000000"),
        ("/huge-argument", "100000000"),
    ];
    let abusers = async {
        // More than the install's share of the slots, and many more spinners than there are threads.
        let statuses = together(72, async |n| {
            let (path, body) = abuses[if n < 24 { n % 6 } else { n % 2 }];
            [
                send(server.invoke(hostile.id, path, body)).await.0,
                send(server.invoke(hostile.id, path, body)).await.0,
            ]
        })
        .await;
        done.store(true, Relaxed);
        statuses.concat()
    };
    let user = async {
        let mut count = 0;
        while !done.load(Relaxed) {
            count += 1;
            let increment = r#"{"operation":"increment","namespace":"data","key":"n","by":1}"#;
            let (status, body) = send(server.invoke(good.id, "/call", increment)).await;
            assert_eq!((status, &body["value"]), (200, &json!(count)), "{body}");
        }
        count
    };
    let (statuses, served) = tokio::join!(abusers, user);
    assert!(
        served > 1 && [503, 504].iter().all(|it| statuses.contains(it)),
        "{served}: {statuses:?}"
    );
    eventually("every slot is free", async || server.metric("alga_instances").await == 0.0).await;
}

#[tokio::test]
async fn overload_is_refused_and_not_queued() {
    let db = Db::sqlite();
    let (busy, other) = (Ext::new(&db, Door::Guest).await, Ext::new(&db, Door::Guest).await);
    let server = Server::start(&db, "--max-instances 8 --timeout-ms 60000").await;
    assert_eq!(send(server.invoke(busy.id, "/count", "")).await.0, 200);
    let crowd =
        together(20, async |_| server.invoke(busy.id, "/sleep", "4000").send().await.unwrap());
    let bystander = async {
        eventually("the install has its share", async || {
            server.metric("alga_instances").await == 3.0
        })
        .await;
        send(server.invoke(other.id, "/count", "")).await.0
    };
    let (answers, bystander) = tokio::join!(crowd, bystander);
    let turned_away = answers
        .iter()
        .filter(|it| it.status() == 503 && it.headers()["retry-after"] == "1")
        .count();
    assert_eq!(
        (turned_away, answers.iter().filter(|it| it.status() == 200).count(), bystander),
        (17, 3, 200)
    );
}

#[tokio::test]
async fn a_client_that_leaves_frees_its_slot() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let server = Server::start(&ext.db, "--timeout-ms 3600000").await;
    tokio::select! {
        _ = send(server.invoke(ext.id, "/spin", "")) => panic!("it stopped spinning"),
        () = async { eventually("it runs", async || server.metric("alga_instances").await == 1.0).await; one_second().await } => {}
    }
    eventually("it has stopped", async || server.metric("alga_instances").await == 0.0).await;
}

mod a_blocked_tenant_holds_one_connection {
    crate::support::case!(postgres, Postgres, super::a_blocked_tenant_holds_one_connection);
}

async fn a_blocked_tenant_holds_one_connection(db: Db) {
    let (blocked, other) = (Ext::new(&db, Door::Library).await, Ext::new(&db, Door::Library).await);
    let (server, lock) =
        (Server::start(&db, "--max-connections 2").await, db.hold(blocked.tenant).await);
    let put = async |id| ok(server.call(id, "put", json!({"key": "k", "value": 1})).await);
    let bystander = async {
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        eventually("a write waits", async || db.sql(waiting).await == [1]).await;
        put(other.id).await;
        assert_eq!(db.sql(waiting).await, [1]);
        drop(lock);
    };
    tokio::join!(together(30, async |_| put(blocked.id).await), bystander);
}
