//! Hosts that stop, die or cannot run a job.

use super::*;
use crate::databases::citus::node_of;
use rustix::process::Signal;

/// Two hosts are killed under load, and then the database, if it is a server.
async fn each_job_counts_exactly_once(db: Db, crash: impl Fn()) {
    let (ext, jobs) = (worker(&db).await, scale(600, 10_000));
    enqueue_many(&ext, jobs, |at| json!({"queue": "wide", "payload": counting("n"), "group": (at % 10 == 0).then(|| (at % 70).to_string())})).await;
    let passes = async |share: usize| {
        eventually("jobs run", async || {
            ext.get("n").await["value"].as_u64() >= Some((jobs * share / 8) as u64)
        })
        .await;
    };
    let start = async || Server::start(&db, "--max-jobs 16").await;
    let mut servers = [start().await, start().await];
    for (at, server) in servers.iter_mut().enumerate() {
        passes(at + 1).await;
        server.child.kill().await.unwrap();
        *server = start().await;
    }
    crash();
    for share in 3..=8 {
        passes(share).await;
    }
    eventually("no job is left", async || ext.call("usage", json!({})).await["keys"] == 1).await;
    assert_eq!(ext.get("n").await["value"], jobs);
    ext.verify().await;
}

fn restart(cluster: &cluster::Cluster) {
    (0..cluster.ports.len()).for_each(|node| cluster.order("crash", node));
    (0..cluster.ports.len()).for_each(|node| cluster.order("start", node));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn with_one_citus_worker_down_the_jobs_of_the_others_tenants_run() {
    let (cluster, db) = Db::own_citus();
    let ext = worker(&db).await;
    let (spared, home) =
        (enqueue(&ext, counting("n"), json!({})).await, node_of(&cluster, &ext).await);
    while node_of(&cluster, &worker(&db).await).await == home {}
    cluster.order("crash", 3 - home);
    let _server = Server::start(&db, "").await;
    until_done(&ext, &spared).await;
    assert_eq!(ext.get("n").await["value"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_job_counts_exactly_once_on_sqlite() {
    each_job_counts_exactly_once(Db::sqlite(), || {}).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn each_job_counts_exactly_once_on_postgres() {
    let (cluster, db) = Db::own_postgres();
    each_job_counts_exactly_once(db, || restart(&cluster)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Citus"]
async fn each_job_counts_exactly_once_on_citus() {
    let (cluster, db) = Db::own_citus();
    each_job_counts_exactly_once(db, || restart(&cluster)).await;
}

case!(a_frozen_hosts_job_is_taken_over_and_a_slow_ones_is_not, Postgres, async |db| {
    let (frozen, slow) = (worker(&db).await, worker(&db).await);
    let first = Server::start(&db, "").await;
    let lost = enqueue(&frozen, gated("n"), json!({})).await;
    until_state(&frozen, &lost, "running").await;
    first.signal(Signal::STOP);
    let _others = [Server::start(&db, "").await, Server::start(&db, "").await];
    let kept = enqueue(&slow, gated("n"), json!({})).await;
    until_state(&slow, &kept, "running").await;
    let longer_than_a_lease = tokio::time::sleep(Duration::from_secs(12));
    eventually("another host runs it", async || job(&frozen, &lost).await["attempts"] == 2).await;
    longer_than_a_lease.await;
    assert_eq!(job(&slow, &kept).await["attempts"], 1);

    first.signal(Signal::CONT);
    open_gate(&frozen).await;
    until_done(&frozen, &lost).await;
    one_second().await;
    assert_eq!(frozen.get("n").await["value"], 1);
});

#[tokio::test(flavor = "multi_thread")]
async fn a_host_that_stops_or_cannot_run_a_job_uses_up_no_attempt() {
    let ext = worker(&Db::sqlite()).await;
    let id = enqueue(&ext, gated("n"), json!({})).await;
    let is_untouched = async || {
        let job = job(&ext, &id).await;
        job["state"] == "waiting" && job["attempts"] == 0
    };
    let mut config = ext.db.config();
    (config.cache_dir, config.compiler) = (None, Some("/nonexistent".into()));
    let broken = alga_host::Host::open(config).await.unwrap();
    let gave_back = async {
        let changes = "SELECT count(*) FROM alga.journal WHERE key = 'queue/work'";
        eventually("it has tried", async || ext.db.sql(changes).await[0] >= 2).await;
    };
    broken.run_jobs(gave_back).await;
    assert!(is_untouched().await);

    let mut server = Server::start(&ext.db, "").await;
    until_state(&ext, &id, "running").await;
    server.signal(Signal::TERM);
    assert!(server.child.wait().await.unwrap().success());
    assert!(is_untouched().await);
}
