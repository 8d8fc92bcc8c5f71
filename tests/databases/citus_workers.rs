//! A host's own connections to Citus's workers, and what it does without them.

use super::citus::{connections, node_of, until_direct};
use crate::stress::faults::workload::Workload;
use crate::support::{cluster::Cluster, *};
use tokio::net::{TcpListener, TcpStream};

async fn tenants(db: &Db, count: usize) -> Vec<Ext> {
    let (first, folder) = (Ext::new(db, Door::Library).await, Folder::standard(None));
    together(count, async |_| first.neighbour(&folder).await).await
}

fn node(cluster: &Cluster, node: usize) -> Db {
    Db::at(Backend::Citus, cluster.url(node, "postgres"))
}

async fn increments(server: &Server, tenants: &[Ext], times: usize) {
    together(tenants.len(), async |at| {
        for _ in 0..times {
            ok(server.call(tenants[at].id, "increment", json!({"key": "n", "by": 1})).await);
            ok(server.call(tenants[at].id, "get", json!({"key": "n"})).await);
        }
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn tenants_of_a_worker_share_commits_there_and_fail_alone() {
    let (cluster, db) = Db::own_citus();
    let (tenants, server) = (tenants(&db, 24).await, Server::start(&db, "").await);
    for ext in &tenants {
        until_direct(&cluster, &server, ext).await;
    }
    let routed = "SELECT query_execution_single_shard FROM citus_stat_counters WHERE name = current_database()";
    let before = db.sql(routed).await[0];
    for _ in 0..40 {
        ok(server.call(tenants[0].id, "put", json!({"key": "k", "value": 1})).await);
        ok(server.call(tenants[0].id, "get", json!({"key": "k"})).await);
    }
    let routed = db.sql(routed).await[0] - before;
    assert!(routed < 40, "the coordinator routed {routed} statements for 80 calls");

    increments(&server, &tenants, 10).await;
    let commits = "SELECT count(DISTINCT xmin::text) FROM %s WHERE action = ''increment''";
    let shared = format!(
        "SELECT sum(result::bigint)::bigint FROM run_command_on_shards('alga.journal', '{commits}')"
    );
    let commits = db.sql(&shared).await[0];
    assert!(commits < 240, "240 writes took {commits} commits");

    let lock = db.hold(tenants[0].tenant).await;
    let locked = async {
        loop {
            let put = server.call(tenants[0].id, "put", json!({"key": "k", "value": 2})).await;
            assert_eq!(refused(put, "INTERNAL_ERROR")["retryable"], true);
        }
    };
    tokio::select! {
        () = locked => {}
        () = increments(&server, &tenants[1..], 10) => {}
    }
    assert_eq!(tenants[1].get("n").await["value"], 20);
    drop(lock);

    // An error of a class that leaves a commit in doubt, but before the commit.
    db.sql("CREATE FUNCTION io_error() RETURNS bool LANGUAGE plpgsql AS $$ BEGIN RAISE io_error; END $$").await;
    db.sql("ALTER TABLE alga.records ADD CONSTRAINT bad_disk CHECK (key <> 'bad' OR public.io_error())").await;
    let failing = async {
        loop {
            let put = server.call(tenants[0].id, "put", json!({"key": "bad", "value": 1})).await;
            refused(put, "INTERNAL_ERROR");
        }
    };
    tokio::select! {
        () = failing => {}
        () = increments(&server, &tenants[1..], 20) => {}
    }
    assert_eq!(tenants[1].get("n").await["value"], 40);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_worker_is_added_under_load_within_the_bound_on_connections() {
    let (cluster, db) = Db::own_citus();
    let second = format!("'127.0.0.1', {}", cluster.ports[2]);
    db.sql(&format!("SELECT 1::bigint FROM citus_remove_node({second})")).await;
    let tenants = tenants(&db, 4).await;
    let mut bounded = db.clone();
    bounded.url += "&application_name=bounded";
    let server = Server::start(&bounded, "--max-connections 8").await;
    let load = Workload::start(&server, &tenants).await;
    let count = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'bounded'";
    let open = async || together(3, async |at| node(&cluster, at).sql(count).await[0]).await;
    eventually("the first worker is used", async || open().await[1] > 0).await;

    db.sql(&format!("SELECT 1::bigint FROM citus_add_node({second})")).await;
    db.sql("SELECT 1::bigint FROM rebalance_table_shards('alga.scopes')").await;
    eventually("the new worker is used", async || open().await[2] > 0).await;
    for _ in 0..5 {
        load.progress().await;
        // The three counts are not of one instant, so one that is too high is taken again.
        let least = [open().await, open().await].map(|it| it.iter().sum::<i64>()).into_iter().min();
        assert!(least <= Some(8), "{least:?} connections");
    }
    let (_, failed) = load.finish().await;
    let log = server.log();
    assert_eq!(failed, 0, "{:?}", Vec::from_iter(log.lines().filter(|it| it.contains("ERROR"))));
}

/// Gives each worker an address at which Citus, which asks for TLS, finds it, and a host does not.
async fn mislead_hosts(cluster: &Cluster, db: &Db, elsewhere: Option<u16>) {
    for real in cluster.ports[1..].iter().copied() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        tokio::spawn(async move {
            while let Ok((mut client, _)) = listener.accept().await {
                tokio::spawn(async move {
                    let mut length = [0; 4];
                    client.peek(&mut length).await.ok()?;
                    let port = if length == [0, 0, 0, 8] { real } else { elsewhere? };
                    let mut server = TcpStream::connect(("127.0.0.1", port)).await.ok()?;
                    let _ = (client.set_nodelay(true), server.set_nodelay(true));
                    tokio::io::copy_bidirectional(&mut client, &mut server).await.ok()
                });
            }
        });
        db.sql(&format!(
            "SELECT 1::bigint FROM pg_dist_node, citus_update_node(nodeid, '127.0.0.1', {port}) WHERE nodeport = {real}"
        ))
        .await;
    }
    let unsynced = "SELECT count(*) FROM pg_dist_node WHERE groupid <> 0 AND NOT metadatasynced";
    eventually("the workers know", async || db.sql(unsynced).await == [0]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn the_coordinator_serves_where_a_workers_name_leads_nowhere_or_elsewhere() {
    let (other_cluster, other) = Db::own_postgres();
    other.ok("migrate").await;
    for (elsewhere, cause) in
        [(None, "127.0.0.1"), (Some(other_cluster.ports[0]), "not the server")]
    {
        let (cluster, db) = Db::own_citus();
        let tenants = tenants(&db, 4).await;
        mislead_hosts(&cluster, &db, elsewhere).await;
        let server = Server::start(&db, "").await;
        let load = Workload::start(&server, &tenants).await;
        let noted = || server.log().matches("through the coordinator").count();
        eventually("both workers have been tried", async || noted() == 2).await;
        mentions(server.log(), &[cause]);
        assert_eq!(load.finish().await.1, 0, "calls failed");
        assert_eq!(connections(&cluster, 1).await + connections(&cluster, 2).await, 0);
    }
}

/// With generic plans, Citus 13.2.2 would keep about 200 KiB for each save.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_workers_memory_stays_flat() {
    let (cluster, db) = Db::own_citus();
    let (tenants, saves) = (tenants(&db, 8).await, scale(1000, 200_000));
    let worker = node(&cluster, node_of(&cluster, &tenants[0]).await);
    let (pids, mut peaks) = (
        "SELECT pid::bigint FROM pg_stat_activity WHERE backend_type = 'client backend'",
        Vec::new(),
    );
    for _ in 0..5 {
        together(8, async |at| {
            for value in 0..saves / 40 {
                ok(tenants[at].put("k", value).await);
                ok(tenants[at].get("k").await);
            }
        })
        .await;
        let sizes = worker.sql(pids).await.into_iter();
        peaks.push(
            sizes.filter_map(|pid| server::process_status(pid as u32, "RssAnon")).max().unwrap(),
        );
    }
    announce(&format!("a worker's largest process, in KiB, over {saves} saves: {peaks:?}"));
    assert!(peaks[4] < peaks[0] + (8 << 10) && peaks[4] < 40 << 10, "a worker is leaking");
}
