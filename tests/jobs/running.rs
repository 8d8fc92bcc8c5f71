//! One host runs jobs.

use super::*;

on_own_databases!(jobs_are_retried_and_then_kept, a_group_keeps_its_order_and_holds_up_no_other);

async fn jobs_are_retried_and_then_kept(db: Db) {
    let ext = worker(&db).await;
    let _runner = runner(&ext);
    let mark =
        json!([{"operation": "put", "namespace": "data", "key": "attempt-ATTEMPT", "value": 1}]);
    let flaky = enqueue(&ext, json!({"calls": mark, "failures": 1}), json!({"key": "k"})).await;
    let refusing =
        enqueue(&ext, json!({"failures": 9, "headers": [["x-alga-retry", "no"]]}), json!({})).await;
    let patient = enqueue(
        &ext,
        json!({"failures": 1, "headers": [["retry-after", "7200"]]}),
        json!({"key": "p"}),
    )
    .await;
    let slow = enqueue(&ext, gated("slow"), json!({"queue": "brief"})).await;

    until_done(&ext, &flaky).await;
    assert_eq!(ext.keys(json!({})).await, json!(["attempt-1", "attempt-2"]));
    let failed = until_state(&ext, &refusing, "failed").await;
    assert_eq!(
        (&failed["attempts"], &failed["lastError"]),
        (&json!(1), &json!("the extension answered 500: on purpose"))
    );
    let failed = until_state(&ext, &slow, "failed").await;
    assert_eq!(failed["attempts"], 2);
    mentions(&failed["lastError"], &["timed out after 1000 ms"]);
    let waiting = job(&ext, &patient).await;
    let due: jiff::Timestamp = waiting["dueAt"].as_str().unwrap().parse().unwrap();
    assert!(
        waiting["attempts"] == 1 && due.as_second() > jiff::Timestamp::now().as_second() + 7000,
        "{waiting}"
    );
    assert_eq!(enqueue(&ext, json!({}), json!({"key": "p"})).await, patient);

    assert_eq!(
        column(&ext.cli("job list ID --state failed").await["items"], "jobId"),
        json!([refusing, slow])
    );
    let page = ext.cli("job list ID --limit 1").await;
    let rest = ext
        .cli(&format!(
            "job list ID --state waiting --cursor {}",
            page["nextCursor"].as_str().unwrap()
        ))
        .await;
    assert_eq!(column(&rest["items"], "jobId"), json!([patient]));
    ext.cli(&format!("job retry ID {patient}")).await;
    until_done(&ext, &patient).await;
    let audit = ext.cli(&format!("audit ID --key {patient}")).await.to_string();
    mentions(&audit, &["job.enqueue", "job.attempt", "job.retry", "job.finish"]);
    assert!(!ext.cli("audit ID").await.to_string().contains("bookkeeping"));
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(ext.usage().await.0, 2);
    ext.verify().await;
}

async fn a_group_keeps_its_order_and_holds_up_no_other(db: Db) {
    let ext = worker(&db).await;
    // Each writes the next revision, and so succeeds only in its turn. The second also fails once.
    let in_turn = |at: usize| {
        let put = json!({"type": "put", "namespace": "data", "key": "turns", "value": at, "ifRevision": at});
        let payload = json!({"until": "gate", "calls": [{"operation": "commit", "mutations": [put, {"type": "finish"}]}]});
        json!({"queue": "work", "group": "long", "payload": payload})
    };
    let first =
        enqueue(&ext, json!({"until": "gate", "failures": 1}), json!({"group": "long"})).await;
    enqueue_many(&ext, 30, in_turn).await;
    let _runner = runner(&ext);
    until_state(&ext, &first, "running").await;
    for more in [json!({"group": "short"}), json!({})] {
        until_done(&ext, &enqueue(&ext, counting("others"), more).await).await;
    }
    assert_eq!(
        column(&ext.cli("job list ID --state running").await["items"], "jobId"),
        json!([first])
    );
    open_gate(&ext).await;
    eventually("only the three records are left", async || ext.usage().await.0 == 3).await;
    assert_eq!(ext.get("turns").await["value"], 29);
    assert_eq!(
        ext.cli("audit ID --limit 1000").await.to_string().matches("job.attempt").count(),
        1
    );
    ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_job_frees_its_key_and_once_cancelled_writes_nothing() {
    let ext = worker(&Db::sqlite()).await;
    let _runner = runner(&ext);
    let again = json!({"operation": "enqueue", "queue": "work", "payload": 1, "key": "k", "delaySeconds": 3600});
    let first =
        enqueue(&ext, merged(counting("n"), json!({"first": [again]})), json!({"key": "k"})).await;
    until_done(&ext, &first).await;
    let next = ext.cli("job list ID").await["items"][0]["jobId"].clone();
    assert_eq!(next, enqueue(&ext, json!(2), json!({"key": "k"})).await);

    let doomed = enqueue(&ext, gated("n"), json!({"group": "g"})).await;
    let after = enqueue(&ext, counting("after"), json!({"group": "g"})).await;
    until_state(&ext, &doomed, "running").await;
    ext.cli(&format!("job cancel ID {doomed}")).await;
    open_gate(&ext).await;
    until_done(&ext, &after).await;
    assert_eq!(ext.get("n").await["value"], 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_group_ends_with_its_last_job() {
    let ext = worker(&Db::sqlite()).await;
    enqueue_many(
        &ext,
        200,
        |at| json!({"queue": "work", "payload": counting("n"), "group": (at / 2).to_string()}),
    )
    .await;
    let _runner = runner(&ext);
    eventually("all have run", async || ext.get("n").await["value"] == 200).await;
    // Only those of the runs that are still ending may stand before the next job.
    let groups = ext.db.sql("SELECT count(*) FROM alga.records WHERE key LIKE 'group/%'").await;
    assert!(groups[0] <= 4, "{groups:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_waits_for_another_attempt_has_its_key_again() {
    let (ext, key) = (worker(&Db::sqlite()).await, json!({"key": "k"}));
    let _runner = runner(&ext);
    let failing = json!({"until": "gate", "failures": 9, "headers": [["retry-after", "600"]]});
    let first = enqueue(&ext, failing, key.clone()).await;
    until_state(&ext, &first, "running").await;
    until_done(&ext, &enqueue(&ext, json!({}), key.clone()).await).await;
    let running = enqueue(&ext, json!({"until": "never"}), key.clone()).await;
    until_state(&ext, &running, "running").await;
    open_gate(&ext).await;
    until_state(&ext, &first, "waiting").await;
    assert_eq!(enqueue(&ext, json!({}), key).await, first);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backlog_takes_neither_another_tenants_slots_nor_those_of_requests() {
    let db = Db::sqlite();
    let (busy, quiet) = (worker(&db).await, worker(&db).await);
    enqueue_many(&busy, 50, |_| json!({"queue": "wide", "payload": gated("n")})).await;
    let server = Server::start(&db, "--max-jobs 4 --max-instances 1 --timeout-ms 60000").await;
    eventually("it has its half", async || {
        busy.cli("job list ID --state running").await["items"][1].is_object()
    })
    .await;
    until_done(&quiet, &enqueue(&quiet, counting("n"), json!({})).await).await;
    assert_eq!(server::send(server.invoke(busy.id, "/count", "")).await, (200, json!(1)));
    assert!(busy.cli("job list ID --state running").await["items"][2].is_null());
    eventually("the backlog is counted", async || {
        server.metric("alga_jobs_backlog ").await == 50.0
    })
    .await;
    assert!(server.metric("alga_jobs_backlog_age_seconds").await >= 1.0);
    open_gate(&busy).await;
    eventually("all have run", async || busy.get("n").await["value"] == 50).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_enqueues_two_stops_at_the_bound() {
    let ext = worker(&Db::sqlite()).await;
    ext.cli("quota set ID --namespace .jobs --max-keys 20").await;
    let _runner = runner(&ext);
    let parent = |child: Value| {
        let job = json!({"type": "enqueue", "queue": "work", "payload": child, "delaySeconds": if child.is_null() { 3600 } else { 0 }});
        json!({"calls": [{"operation": "commit", "mutations": [job, job, {"type": "finish"}]}], "headers": [["x-alga-retry", "no"]]})
    };
    enqueue(&ext, (0..6).fold(Value::Null, |child, _| parent(child)), json!({})).await;
    let failed =
        async || ext.cli("job list ID --state failed").await["items"][0]["lastError"].clone();
    eventually("one is refused", async || failed().await.is_string()).await;
    mentions(failed().await, &["QUOTA_EXCEEDED"]);
    assert!(ext.cli("job list ID").await["items"].as_array().unwrap().len() <= 20);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_of_the_first_release_receives_a_job() {
    let wasm = std::fs::read(repo("tests/fixtures/v1/guest.wasm")).unwrap();
    let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::with_jobs(Some(&wasm))).await;
    let server = Server::start(&ext.db, "").await;
    let id = enqueue(&ext, json!({}), json!({})).await;
    until_done(&ext, &id).await;
    assert_eq!(server.metric(r#"alga_invocations_total{outcome="ok"}"#).await, 1.0);
    mentions(server.log(), &[&id, "attempt 1: ok"]);
}
