//! A real standby, which is never read, and which may stall its primary.

use crate::support::{cluster::Cluster, server::send, *};

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_is_not_read_until_it_is_promoted() {
    let cluster = Cluster::start("replicated");
    let [primary, standby] =
        [0, 1].map(|it| Db::at(Backend::Postgres, cluster.url(it, "postgres")));
    let ext = Ext::new(&primary, Door::Library).await;
    ok(ext.put("k", 1).await);
    let has_table = "SELECT count(*) FROM pg_tables WHERE tablename = 'records'";
    eventually("the standby has caught up", async || {
        standby.sql(has_table).await == [1] && standby.count("records", ext.tenant).await == 1
    })
    .await;
    mentions(standby.refusal("tenant list").await, &["standby"]);

    let (first, second) = (cluster.ports[1], cluster.ports[0]);
    let both = format!("postgres://postgres@127.0.0.1:{first},127.0.0.1:{second}/postgres");
    let server = Server::start(&Db::at(Backend::Postgres, both), "").await;
    let readiness = async || send(server.request("GET", "/readyz")).await.0;
    let (key, put) = (json!({"key": "k"}), json!({"key": "other", "value": 1}));
    ok(server.call(ext.id, "put", put.clone()).await);
    cluster.order("crash", 0);
    eventually("the server is not ready", async || readiness().await == 503).await;
    for _ in 0..5 {
        refused(server.call(ext.id, "get", key.clone()).await, "INTERNAL_ERROR");
    }
    cluster.order("promote", 1);
    eventually("the server is ready", async || readiness().await == 200).await;
    assert_eq!(server.call(ext.id, "get", key).await["value"], 1);
    ok(server.call(ext.id, "put", put).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn commits_that_wait_for_a_standby_stay_within_the_pool() {
    let cluster = Cluster::start("replicated");
    let db = Db::at(Backend::Postgres, cluster.url(0, "postgres"));
    let (first, folder) = (Ext::new(&db, Door::Library).await, Folder::standard(None));
    let installs = together(6, async |_| first.neighbour(&folder).await.id).await;
    let named = Db { url: format!("{}&application_name=served", db.url), ..db.clone() };
    let server = Server::start(&named, "--max-connections 4").await;
    cluster.order("crash", 1);
    db.sql("ALTER SYSTEM SET synchronous_standby_names = '*'").await;
    db.sql("SELECT 1 FROM pg_reload_conf()").await;
    one_second().await;

    let busy = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'served' AND state <> 'idle'";
    for _ in 0..2 {
        let put = async |at: usize| {
            server.call(installs[at], "put", json!({"key": "k", "value": 1})).await
        };
        for answer in together(installs.len(), put).await {
            refused(answer, "INTERNAL_ERROR");
        }
        assert!(db.sql(busy).await[0] <= 4);
    }
    eventually("what was abandoned has ended", async || db.sql(busy).await == [0]).await;
    cluster.order("start", 1);
    eventually("writes succeed", async || {
        code(&server.call(installs[0], "put", json!({"key": "k", "value": 2})).await) == "OK"
    })
    .await;
}
