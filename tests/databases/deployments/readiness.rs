//! What `/readyz` says, and what it waits for.

use crate::support::{server::send, *};

#[tokio::test(flavor = "multi_thread")]
async fn a_server_whose_schema_has_moved_on_is_not_ready() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let both = main.beside("eu", &eu);
    both.ok("migrate").await;
    let server = Server::start(&both, "").await;
    let probe = async || send(server.request("GET", "/readyz")).await;
    for db in [&eu, &main] {
        eventually("it is ready", async || probe().await.0 == 200).await;
        db.sql("INSERT INTO alga.migrations VALUES (999, 0)").await;
        // The first probe may be answered by the other database alone.
        probe().await;
        one_second().await;
        let (status, answer) = probe().await;
        assert_eq!(status, 503);
        mentions(answer, &["schema"]);
        db.sql("DELETE FROM alga.migrations WHERE version = 999").await;
    }
}

case!(a_probe_does_not_queue_behind_tenants, Postgres, async |db: Db| {
    let first = Ext::new(&db, Door::Library).await;
    let ids = [first.id, first.neighbour(&Folder::standard(None)).await.id];
    let server = Server::start(&db, "--max-connections 2").await;
    let lock = db.begin("BEGIN; LOCK alga.records").await;
    let calls = together(8, async |n| server.call(ids[n % 2], "list", json!({})).await);
    tokio::join!(calls, async {
        db.until_waiting(2).await;
        let probes = together(50, async |_| send(server.request("GET", "/readyz")).await.0).await;
        assert_eq!(probes, [200; 50]);
        let sessions = "SELECT count(*) FROM pg_stat_activity \
                        WHERE datname = current_database() AND query LIKE '%alga.migrations%' \
                        AND pid <> pg_backend_pid()";
        assert_eq!(db.sql(sessions).await, [1]);
        drop(lock);
    });
});
