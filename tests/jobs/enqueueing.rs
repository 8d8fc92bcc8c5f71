//! The calls, through every door. No runner takes these jobs, which are all delayed.

use super::{enqueue, job};
use crate::support::*;

through_every_door!(of with_jobs; a_job_is_added_found_and_cancelled, a_commit_adds_its_jobs_or_nothing);

async fn a_job_is_added_found_and_cancelled(ext: Ext) {
    let later = json!({"delaySeconds": 3600, "key": "k"});
    let id = enqueue(&ext, json!({"n": 1}), later.clone()).await;
    assert_eq!(enqueue(&ext, json!({"n": 2}), later.clone()).await, id);
    assert_ne!(
        enqueue(&ext, json!(null), merged(later.clone(), json!({"queue": "wide"}))).await,
        id
    );
    let found = job(&ext, &id).await;
    let expected = json!({"queue": "work", "state": "waiting", "attempts": 0, "payload": {"n": 1}, "key": "k"});
    assert_eq!(merged(found.clone(), expected), found);

    let stranger = ext.neighbour(&Folder::with_jobs(None)).await;
    for operation in ["getJob", "cancelJob"] {
        refused(stranger.call(operation, json!({"jobId": id})).await, "NOT_FOUND");
        refused(ext.call(operation, json!({"jobId": "queue/work"})).await, "NOT_FOUND");
    }
    invalid(ext.call("list", json!({"namespace": ".jobs"})).await, "namespace");
    ok(ext.call("cancelJob", json!({"jobId": id})).await);
    refused(job(&ext, &id).await, "NOT_FOUND");
    assert_ne!(enqueue(&ext, json!(1), later).await, id);
    ext.verify().await;
}

async fn a_commit_adds_its_jobs_or_nothing(ext: Ext) {
    let commit = async |put: Value, job: Value| {
        let put = merged(json!({"type": "put", "namespace": "data", "key": "k", "value": 1}), put);
        let job = merged(
            json!({"type": "enqueue", "queue": "work", "payload": 1, "delaySeconds": 3600}),
            job,
        );
        ext.call("commit", json!({"mutations": [put, job]})).await
    };
    refused(commit(json!({"ifRevision": 7}), json!({})).await, "REVISION_MISMATCH");
    for (field, value) in [
        ("queue", json!("wrok")),
        ("payload", json!("x".repeat(65_535))),
        ("delaySeconds", json!(2_592_001)),
        ("group", json!("")),
    ] {
        invalid(commit(json!({}), json!({field: value})).await, field);
    }
    invalid(ext.call("commit", json!({"mutations": [{"type": "finish"}]})).await, "finish");
    assert_eq!(ext.usage().await, (json!(0), json!(0)));

    let done = ok(commit(json!({}), json!({"payload": "x".repeat(65_534)})).await);
    assert_eq!(job(&ext, done["results"][1]["jobId"].as_str().unwrap()).await["state"], "waiting");
    assert!(ext.usage().await.1.as_u64() > Some(65_536));
    ext.cli("quota set ID --namespace .jobs --max-keys 1").await;
    assert_eq!(refused(commit(json!({}), json!({})).await, "QUOTA_EXCEEDED")["limit"], 1);
    assert_eq!(ext.get("k").await["revision"], 1);
}

#[tokio::test]
async fn a_token_needs_the_access_and_an_embedder_has_typed_calls() {
    use alga_host::typed::{JobState, NewJob, Transaction};
    let mut ext = Ext::of(&Db::sqlite(), Door::Rest, &Folder::with_jobs(None)).await;
    let storage = ext.host.storage(ext.id, "test").await.unwrap();
    let transaction = Transaction::new(&storage).enqueue(NewJob::new("work", &[1, 2]).group("g"));
    let id = transaction.commit_with_job_ids().await.unwrap().1.remove(0);
    let found = storage.job(&id).await.unwrap();
    assert_eq!((found.state, &*found.payload), (JobState::Waiting, "[1,2]"));

    let token = ext.token("read").await;
    ext.rest.as_mut().unwrap().1 = token;
    ok(job(&ext, &id).await);
    refused(ext.call("cancelJob", json!({"jobId": id})).await, "UNAUTHORIZED");
    refused(ext.call("enqueue", json!({"queue": "work", "payload": 1})).await, "UNAUTHORIZED");
}

#[tokio::test]
async fn check_names_what_is_wrong_in_a_manifest() {
    let db = Db::sqlite();
    let scheduled = |more| {
        let schedule = merged(json!({"name": "s", "cron": "* * * * *", "queue": "q"}), more);
        ("alga.jobs", json!({"queues": [{"name": "q"}], "schedules": [schedule]}))
    };
    for ((capability, settings), cause) in [
        (scheduled(json!({"cron": "0 24 * * *"})), r#"the hour "24""#),
        (scheduled(json!({"cron": "0 0 * * FRY"})), "day of the week"),
        (scheduled(json!({"cron": "0 * * * * *"})), "5 fields"),
        (scheduled(json!({"cron": "0 0 30 2 *"})), "no day matches"),
        (scheduled(json!({"timeZone": "Europe/Berln"})), r#""Europe/Berln" is no time zone"#),
        (scheduled(json!({"timezone": "UTC"})), "timeZone"),
        (scheduled(json!({"queue": "p"})), r#""p" is not declared"#),
        (("alga.jobs", json!({"queues": [{"name": "q", "timeoutSeconds": 901}]})), "from 1 to 900"),
        (("alga.jobs", json!({"queues": [{"name": "q"}, {"name": "q"}]})), "declared twice"),
        (("alga.routes", json!({"public": ["/hooks*"]})), "public[0]"),
        (("alga.routes", json!({"public": ["/.alga/*"]})), "public[0]"),
    ] {
        let folder = Folder::standard(None).capable(capability, settings);
        mentions(db.refusal(&format!("check {folder}")).await, &[cause]);
    }
}
