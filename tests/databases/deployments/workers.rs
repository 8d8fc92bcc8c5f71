//! Citus's workers, whose own defaults are all that the host does not want.

use crate::support::*;

const DEFAULTS: [(&str, &str); 5] = [
    ("default_transaction_isolation", "serializable"),
    ("synchronous_commit", "off"),
    ("statement_timeout", "900ms"),
    ("lock_timeout", "50ms"),
    ("idle_in_transaction_session_timeout", "800ms"),
];

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_sessions_settings_hold_on_citus_workers() {
    let (cluster, db) = Db::own_citus();
    let ext = Ext::of(&db, Door::Library, &Folder::indexed(None)).await;
    // Every change has a journal row, and a constraint is checked where the shard is.
    let differs = DEFAULTS.map(|(name, value)| {
        format!("current_setting('{}') <> '{value}'", name.trim_start_matches("default_"))
    });
    let differs = differs.join(" AND ");
    db.sql(&format!("ALTER TABLE alga.journal ADD CONSTRAINT c CHECK ({differs}) NOT VALID")).await;
    let home = crate::databases::citus::node_of(&cluster, &ext).await;
    let worker = Db::at(Backend::Citus, cluster.url(home, "postgres"));
    let shard = format!(
        "SELECT get_shard_id_for_distribution_column('alga.records', '{}'::uuid)",
        ext.tenant
    );
    let shard = db.sql(&shard).await[0];
    for (name, value) in DEFAULTS {
        worker.sql(&format!("ALTER SYSTEM SET {name} = '{value}'")).await;
    }
    worker.sql("SELECT 1 FROM pg_reload_conf()").await;
    one_second().await;

    let hosts = [ext.elsewhere().await, ext.elsewhere().await];
    together(2, async |host| {
        for _ in 0..50 {
            ok(hosts[host].call("increment", json!({"key": "n", "by": 1})).await);
        }
    })
    .await;
    ok(ext.put("indexed", json!({"v": 1})).await);
    ext.cli("quota set --install ID --max-keys 9").await;

    let lock = format!(
        "SET idle_in_transaction_session_timeout = 0; SET lock_timeout = 0; \
         SET citus.enable_manual_changes_to_shards = on; BEGIN; LOCK alga.records_{shard}"
    );
    let lock = worker.begin(&lock).await;
    let calls = [
        ("get", json!({"key": "n"})),
        ("list", json!({})),
        ("put", json!({"key": "k", "value": 1})),
    ];
    let commands = ["export ID -o file", "storage get ID data n", "verify --tenant TENANT"];
    tokio::join!(
        together(3, async |at| ok(ext.call(calls[at].0, calls[at].1.clone()).await)),
        together(3, async |at| ext.cli(commands[at]).await),
        async {
            tokio::time::sleep(Duration::from_secs(2)).await;
            drop(lock);
        }
    );
    assert_eq!(ext.get("n").await["value"], 100);

    // A command outwaits a lock that a storage call would not.
    let lock = format!("SET idle_in_transaction_session_timeout = 0; {}", db.lock(ext.tenant));
    let lock = worker.begin(&lock).await;
    let (refusal, _, ()) =
        tokio::join!(ext.put("k", 2), ext.cli("storage put ID data k 3"), async {
            tokio::time::sleep(Duration::from_secs(7)).await;
            drop(lock);
        });
    assert_eq!(refused(refusal, "INTERNAL_ERROR")["retryable"], true);
}

/// Citus answers some failed commits of a worker with a mere warning.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn a_commit_that_fails_on_a_citus_worker_is_not_acknowledged() {
    let (cluster, db) = Db::own_citus();
    let ext = Ext::new(&db, Door::Library).await;
    let home = crate::databases::citus::node_of(&cluster, &ext).await;
    let worker = Db::at(Backend::Citus, cluster.url(home, "postgres"));
    let shard = format!(
        "SELECT get_shard_id_for_distribution_column('alga.journal', '{}'::uuid)",
        ext.tenant
    );
    let trap = format!(
        "SET citus.enable_ddl_propagation = off; \
         CREATE FUNCTION doom() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'; \
         CREATE CONSTRAINT TRIGGER doom AFTER INSERT ON alga.journal_{} INITIALLY DEFERRED \
         FOR EACH ROW EXECUTE FUNCTION doom()",
        db.sql(&shard).await[0]
    );
    worker.sql(&trap).await;
    refused(ext.put("k", 1).await, "INTERNAL_ERROR");
    refused(ext.get("k").await, "NOT_FOUND");
}
