//! What is particular to a real three-node Citus. Each test has a cluster of its own.

use crate::{
    stress::faults::workload::Workload,
    support::{cluster::Cluster, *},
};

fn shard(ext: &Ext) -> String {
    format!("get_shard_id_for_distribution_column('alga.scopes', '{}'::uuid)", ext.tenant)
}

/// Which of the cluster's nodes holds the tenant.
pub async fn node_of(cluster: &Cluster, ext: &Ext) -> usize {
    let port = ext
        .db
        .sql(&format!(
            "SELECT nodeport::bigint FROM pg_dist_shard_placement WHERE shardid = {}",
            shard(ext)
        ))
        .await;
    cluster.ports.iter().position(|it| [i64::from(*it)] == port[..]).unwrap()
}

/// How many connections of hosts a node has.
pub async fn connections(cluster: &Cluster, node: usize) -> i64 {
    let sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'alga-host'";
    Db::at(Backend::Citus, cluster.url(node, "postgres")).sql(sql).await[0]
}

/// Makes calls until some host is connected to the tenant's worker.
pub async fn until_direct(cluster: &Cluster, server: &Server, ext: &Ext) {
    let node = node_of(cluster, ext).await;
    eventually("a host reaches the worker", async || {
        server.call(ext.id, "list", json!({"limit": 1})).await;
        connections(cluster, node).await > 0
    })
    .await;
}

async fn assert_colocated(db: &Db) {
    let by_tenant = "FROM pg_dist_partition WHERE partmethod = 'h' AND column_to_column_name(logicalrelid, partkey) = 'tenant_id'";
    assert_eq!(db.sql(&format!("SELECT count(*) {by_tenant} GROUP BY colocationid")).await, [8]);
    let delegated = format!(
        "SELECT count(*) FROM pg_dist_object WHERE objid = 'alga.save_changes'::regproc AND colocationid IN (SELECT colocationid {by_tenant})"
    );
    assert_eq!(db.sql(&delegated).await, [1]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn every_operation_stays_on_one_shard_group() {
    let (cluster, db) = Db::own_citus();
    let ext = Ext::of(&db, Door::Library, &Folder::indexed(None)).await;
    assert_colocated(&db).await;
    for _ in 0..8 {
        Ext::new(&db, Door::Library).await;
    }
    ext.cli("quota set --install ID --max-journal-rows 3 --max-keys 4 --history-days 1 --max-history-bytes 5000").await;
    ext.cli("mask create m").await;
    ext.cli("mask set m --install ID --namespace other --key held --state restricted").await;
    let nodes = [0, 1, 2].map(|node| Db::at(Backend::Citus, cluster.url(node, "postgres")));
    let counted = async |kind: &str| {
        let sql = format!(
            "SELECT query_execution_{kind}_shard FROM citus_stat_counters WHERE name = current_database()"
        );
        together(3, async |node| nodes[node].sql(&sql).await[0]).await
    };
    let fanned_out = counted("multi").await;

    // Postgres may change a prepared statement's plan at its sixth run. With two connections, one
    // of them runs each statement at least eight times.
    let server = Server::start(&db, "--max-connections 2 --max-jobs 0").await;
    let (put, held) =
        (json!({"key": "a", "value": 1}), json!({"namespace": "other", "key": "held", "value": 1}));
    ok(server.call(ext.id, "put", held.clone()).await);
    let count = |key: &str| json!({"namespace": "counters", "key": key, "value": 1});
    let calls = [
        ("put", put.clone(), "OK"),
        ("put", merged(put, json!({"ifRevision": 0})), "REVISION_MISMATCH"),
        (
            "bulkPut",
            json!({"items": [{"key": "b", "value": 1, "ttlSeconds": 600}, {"key": "c", "value": 1}]}),
            "OK",
        ),
        ("get", json!({"key": "a"}), "OK"),
        ("get", json!({"key": "a", "at": "2999-01-01T00:00:00Z"}), "OK"),
        ("history", json!({"key": "a"}), "OK"),
        ("getMany", json!({"keys": ["a", "b"]}), "OK"),
        ("list", json!({"reverse": true, "metadataFilter": {"m": 1}}), "OK"),
        ("increment", json!({"key": "n", "by": 1}), "OK"),
        ("patch", json!({"key": "a", "patch": 2}), "OK"),
        ("put", json!({"key": "fifth", "value": 1}), "QUOTA_EXCEEDED"),
        (
            "commit",
            json!({"mutations": [{"type": "delete", "namespace": "data", "key": "c"}]}),
            "OK",
        ),
        ("delete", json!({"key": "a"}), "OK"),
        ("put", count("x"), "OK"),
        ("put", count("y"), "VALIDATION_FAILED"),
        ("query", json!({"namespace": "counters", "index": "by-count", "from": 1}), "OK"),
        ("query", json!({"namespace": "counters", "index": "by-count", "reverse": true}), "OK"),
        ("deleteRange", json!({"namespace": "counters", "keyPrefix": ""}), "OK"),
        ("changes", json!({}), "OK"),
        ("usage", json!({}), "OK"),
        ("get", held.clone(), "MASKED"),
        ("put", held, "MASKED"),
    ];
    for _ in 0..16 {
        for (operation, fields, expected) in &calls {
            assert_eq!(
                code(&server.call(ext.id, operation, fields.clone()).await),
                *expected,
                "{operation}"
            );
        }
        ext.age(600_000).await;
        let sweep = crate::doors::admin_api::api(&server, "POST", "/sweep")
            .json(&json!({"tenant": ext.tenant}));
        assert_eq!(server::send(sweep).await.0, 200);
    }
    assert_eq!(counted("multi").await, fanned_out);
    assert!(!server.log().contains("WARN"), "{}", server.log());
    drop(server);
    db.sql("SELECT count(*) FROM alga.records").await;
    assert_ne!(counted("multi").await, fanned_out, "the counter does not see a fan-out");

    db.ok("verify").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn no_write_is_lost_while_a_shard_moves() {
    let (cluster, db) = Db::own_citus();
    let ext = Ext::new(&db, Door::Library).await;
    let server = Server::start(&db, "").await;
    let load = Workload::start(&server, std::slice::from_ref(&ext)).await;
    for mode in ["force_logical", "block_writes", "auto"] {
        load.progress().await;
        until_direct(&cluster, &server, &ext).await;
        let from = node_of(&cluster, &ext).await;
        let (source, target) = (cluster.ports[from], cluster.ports[3 - from]);
        db.sql("CALL citus_cleanup_orphaned_resources()").await;
        db.sql(&format!("SELECT 1::bigint FROM citus_move_shard_placement({}, '127.0.0.1', {source}, '127.0.0.1', {target}, '{mode}')", shard(&ext))).await;
        assert_eq!(node_of(&cluster, &ext).await, 3 - from);
    }
    load.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_plain_database_is_converted_with_its_data() {
    let (cluster, admin) = Db::own_citus();
    let nodes = [0, 1, 2].map(|node| Db::at(Backend::Citus, cluster.url(node, "plain")));
    for node in 0..3 {
        Db::at(Backend::Citus, cluster.url(node, "postgres")).sql("CREATE DATABASE plain").await;
    }
    let db = &nodes[0];
    super::compatibility::restore_postgres(db).await;
    let (ext, server) = (Ext::new(db, Door::Library).await, Server::start(db, "").await);
    let load = Workload::start(&server, std::slice::from_ref(&ext)).await;
    load.progress().await;
    for node in &nodes {
        node.sql("CREATE EXTENSION citus").await;
    }
    db.sql(&format!(
        "SELECT 1::bigint FROM citus_set_coordinator_host('127.0.0.1', {})",
        cluster.ports[0]
    ))
    .await;
    for port in &cluster.ports[1..] {
        db.sql(&format!("SELECT 1::bigint FROM citus_add_node('127.0.0.1', {port})")).await;
    }
    mentions(
        String::from_utf8_lossy(&db.output("tenant list").await.stderr),
        &["alga-host migrate"],
    );
    for _ in 0..2 {
        assert_eq!(db.ok("migrate").await["distributed"], true);
    }
    assert_colocated(db).await;
    load.finish().await;
    super::compatibility::is_whole(db).await;

    // Citus turns TLS on with a certificate that it makes itself; the default URL must still work.
    admin.ok(&format!("migrate --database {}", admin.url.replace("?sslmode=disable", ""))).await;
    crate::doors::commands::migrations_run_once_and_step_down(admin).await;
}
