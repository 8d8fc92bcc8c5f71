//! Secret namespaces. The conformance tests also run on them, as the case `secret`.

mod commands;
mod conversion;
mod databases;
mod keys;
mod leaks;
mod statistics;
mod transfer;
mod upgrades;
mod warnings;
mod wiping;

use crate::support::*;
use std::{path::Path, process::Command};

/// A second key. The first is [`database::SECRET_KEY`].
const OTHER_KEY: &str = "YW5vdGhlciBrZXksIGZvciB0ZXN0cyB0byByb3RhdGU=";
/// The text that must not be found.
const SECRET: &str = "sk-live-7Qx9-marmalade";

/// The same install, through a host and commands that have these keys.
async fn with_keys(ext: &Ext, keys: &[&str]) -> Ext {
    let db = Db { secret_keys: keys.join(","), ..ext.db.clone() };
    Ext { host: db.host().await, db, ..ext.clone() }
}

/// The files under a folder that hold a text.
fn files_with(folder: &Path, text: &str) -> Vec<String> {
    let found = Command::new("grep").args(["-rlaFs", "-D", "skip", text]).arg(folder).output();
    String::from_utf8(found.unwrap().stdout).unwrap().lines().map(String::from).collect()
}

/// How many of a tenant's stored values, held ones included, have a text in the clear.
async fn rows_with(ext: &Ext, text: &str) -> i64 {
    let mut found = 0;
    for (table, column) in [("records", "value"), ("tombstones", "masked_value")] {
        let tenant = ext.db.of(ext.tenant);
        let sql = format!(
            "SELECT count(*) FROM alga.{table} WHERE {tenant} AND {column} LIKE '%{text}%'"
        );
        found += ext.db.sql(&sql).await[0];
    }
    found
}

/// Stores [`SECRET`] under `held`, and lets it expire under a mask, which preserves it.
async fn hold_past_expiry(ext: &Ext) {
    ok(ext.put_with("held", json!({"value": SECRET, "ttlSeconds": 60})).await);
    let request = format!("case-{}", ext.tenant);
    ext.cli(&format!("mask create {request}")).await;
    ext.cli(&format!(
        "mask set {request} --install ID --namespace data --key held --state restricted"
    ))
    .await;
    ext.age(HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
}

/// Stores so many records of many sizes that hold [`SECRET`], in no order.
async fn fill(ext: &Ext, count: usize) {
    let mut numbers: Vec<_> = (0..count).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut numbers);
    for chunk in numbers.chunks(20) {
        let item = |n: &usize| json!({"key": format!("k{n}"), "value": nth_value(*n)});
        ok(ext.call("bulkPut", json!({"items": chunk.iter().map(item).collect::<Value>()})).await);
    }
}

fn nth_value(n: usize) -> Value {
    json!([n, SECRET.repeat(1 + n * n % 23)])
}
