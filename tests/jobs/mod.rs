//! Jobs, schedules and public routes. The probe guest does what a job's payload says.

mod enqueueing;
mod operating;
mod public_routes;
mod running;
mod schedules;
mod taking_over;

use crate::support::*;
use tokio_util::task::AbortOnDropHandle;

pub async fn worker(db: &Db) -> Ext {
    Ext::of(db, Door::Library, &Folder::with_jobs(Some(&guest("probe")))).await
}

/// Runs jobs on the install's own host, until the result is dropped.
pub fn runner(ext: &Ext) -> AbortOnDropHandle<()> {
    let host = ext.host.clone();
    AbortOnDropHandle::new(tokio::spawn(async move { host.run_jobs(std::future::pending()).await }))
}

/// Tests on Citus share a database, and any runner would run the jobs of them all.
macro_rules! on_own_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::support::case!(sqlite, Sqlite, super::$test);
            $crate::support::case!(postgres, Postgres, super::$test);

            #[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs Citus"]
            async fn citus() {
                let (_cluster, db) = $crate::support::Db::own_citus();
                super::$test(db).await;
            }
        }
    )*};
}
pub(crate) use on_own_databases;

pub async fn enqueue(ext: &Ext, payload: Value, more: Value) -> String {
    let fields = merged(json!({"queue": "work", "payload": payload}), more);
    ok(ext.call("enqueue", fields).await)["jobId"].as_str().unwrap().to_owned()
}

pub async fn job(ext: &Ext, id: &str) -> Value {
    ext.call("getJob", json!({"jobId": id})).await
}

pub async fn until_state(ext: &Ext, id: &str, state: &str) -> Value {
    eventually(&format!("the job is {state}"), async || job(ext, id).await["state"] == state).await;
    job(ext, id).await
}

pub async fn until_done(ext: &Ext, id: &str) {
    eventually("the job is done", async || code(&job(ext, id).await) == "NOT_FOUND").await;
}

/// A payload that adds 1 to a key of `data`, and finishes in the same commit.
pub fn counting(key: &str) -> Value {
    let add = json!({"type": "increment", "namespace": "data", "key": key, "by": 1});
    json!({"calls": [{"operation": "commit", "mutations": [add, {"type": "finish"}]}]})
}

/// The same, once [`open_gate`] has been called.
pub fn gated(key: &str) -> Value {
    merged(counting(key), json!({"until": "gate"}))
}

pub async fn open_gate(ext: &Ext) {
    ok(ext.put_with("gate", json!({"namespace": "other"})).await);
}

pub async fn enqueue_many(ext: &Ext, count: usize, job: impl Fn(usize) -> Value) {
    for start in (0..count).step_by(100) {
        let jobs =
            (start..count.min(start + 100)).map(|at| merged(json!({"type": "enqueue"}), job(at)));
        ok(ext.call("commit", json!({"mutations": jobs.collect::<Value>()})).await);
    }
}
