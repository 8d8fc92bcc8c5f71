//! Postgres's statistics keep samples of a column, for longer than its rows exist.

use super::*;

/// How many columns of the nodes' tables, shards included, have samples with [`SECRET`] in them.
async fn sampled(nodes: &[Db]) -> i64 {
    let sql = format!(
        "SET citus.override_table_visibility = off; ANALYZE; SELECT count(*) FROM pg_stats \
         WHERE concat(most_common_vals, histogram_bounds) SIMILAR TO '%({SECRET}|{})%'",
        hex::encode(SECRET)
    );
    let mut found = 0;
    for node in nodes {
        found += node.sql(&sql).await[0];
    }
    found
}

async fn store_text_everywhere(db: &Db) -> Ext {
    let ext = Ext::of(db, Door::Library, &Folder::indexed(None)).await;
    for n in 0..6 {
        let fields = json!({"value": {"v": SECRET}, "metadata": {"m": SECRET}});
        ok(ext.put_with(&format!("{SECRET}{n}"), fields).await);
    }
    for n in 0..2 {
        ok(ext.delete(&format!("{SECRET}{n}")).await);
        ext.mask(&format!("{SECRET}{}", n + 2)).await;
    }
    ext
}

/// `nodes` are reached as a superuser, and hosts connect to the first as a plain role.
async fn nothing_is_sampled(nodes: &[Db]) {
    nodes[0].sql("CREATE ROLE app LOGIN").await;
    nodes[0].sql("GRANT CREATE ON DATABASE postgres TO app").await;
    let db = &Db { url: nodes[0].url.replace("postgres@", "app@"), ..nodes[0].clone() };
    let ext = store_text_everywhere(db).await;
    assert_eq!(sampled(nodes).await, 0);

    // Back to the tables as version 6 made them.
    db.ok("migrate --to 6").await;
    let sample = "SET citus.override_table_visibility = off; UPDATE pg_attribute SET attstattarget = -1 \
                  WHERE attnum > 0 AND attrelid IN \
                  (SELECT oid FROM pg_class WHERE relnamespace = 'alga'::regnamespace)";
    for node in nodes {
        node.sql(sample).await;
    }
    assert!(sampled(nodes).await >= 6);
    db.ok("migrate").await;
    assert_eq!(sampled(nodes).await, 0);
    ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn postgres_keeps_no_samples() {
    let (_cluster, db) = Db::own_postgres();
    nothing_is_sampled(&[db]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_citus_coordinator_that_holds_shards_keeps_no_samples() {
    let (cluster, db) = Db::own_citus();
    for port in &cluster.ports[1..] {
        db.sql(&format!("SELECT 1 FROM citus_remove_node('127.0.0.1', {port})")).await;
    }
    let port = cluster.ports[0];
    db.sql(&format!(
        "SELECT 1 FROM citus_set_node_property('127.0.0.1', {port}, 'shouldhaveshards', true)"
    ))
    .await;
    nothing_is_sampled(&[db]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn citus_keeps_no_samples() {
    let (cluster, db) = Db::own_citus();
    let nodes = [0, 1, 2].map(|node| Db::at(Backend::Citus, cluster.url(node, "postgres")));
    nothing_is_sampled(&nodes).await;

    // A shard that moves is made anew.
    let ext = store_text_everywhere(&db).await;
    let from = crate::databases::citus::node_of(&cluster, &ext).await;
    db.sql(&format!(
        "SELECT 1 FROM citus_move_shard_placement(get_shard_id_for_distribution_column('alga.scopes', \
         '{}'::uuid), '127.0.0.1', {}, '127.0.0.1', {}, 'block_writes')",
        ext.tenant, cluster.ports[from], cluster.ports[3 - from]
    ))
    .await;
    assert_eq!(sampled(&nodes).await, 0);
}
