//! Earlier values, reverts and rollbacks.

mod keeping;
mod reading;
mod reverting;
mod upgrading;

use crate::support::*;

async fn kept(db: &Db) -> Ext {
    Ext::with_probe(db, Door::Library, Folder::with_history).await
}

fn by(ext: &Ext, request: &str) -> Ext {
    Ext { request: request.into(), ..ext.clone() }
}

/// The time of a write, after which no other is dated the same.
async fn time_of(receipt: Value) -> String {
    tokio::time::sleep(Duration::from_millis(3)).await;
    ok(receipt)["updatedAt"].as_str().unwrap().to_owned()
}

/// The values of a key's revisions, the newest first.
async fn past(ext: &Ext, key: &str) -> Value {
    column(&ok(ext.call("history", json!({"key": key, "limit": 100})).await)["items"], "value")
}

async fn get_at(ext: &Ext, key: &str, at: &str) -> Value {
    ext.call("get", json!({"key": key, "at": at})).await
}

/// Puts `count` records, under the keys `k1000` and on.
async fn put_many(ext: &Ext, count: usize, value: impl Fn(usize) -> Value) {
    for start in (0..count).step_by(100) {
        let put = |n| json!({"type": "put", "namespace": "data", "key": format!("k{}", 1000 + n), "value": value(n)});
        ok(ext
            .call(
                "commit",
                json!({"mutations": Value::from_iter((start..count.min(start + 100)).map(put))}),
            )
            .await);
    }
}
