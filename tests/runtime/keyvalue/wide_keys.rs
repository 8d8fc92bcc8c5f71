//! Keys that the contract's operations cannot write, as everything else meets them.

use super::*;
use crate::{
    operating::transfer::import,
    support::server::{ADMIN_TOKEN, send},
};

on_every_backend!(wide_keys_are_listed_queried_and_exported, an_operator_reads_and_deletes_them);

/// In order. The last two follow every key of 128 characters.
fn wide_keys() -> [String; 4] {
    let last = |count| char::MAX.to_string().repeat(count);
    ["/a//b/".into(), "k".repeat(256), last(255) + "a", last(256)]
}

async fn wide_keys_are_listed_queried_and_exported(db: Db) {
    let (kv, keys) = (Kv::of_draft(&db, false).await, wide_keys());
    // The longest entry with the longest key makes the longest cursor, and index row.
    let field: String = std::iter::repeat_with(fastrand::alphanumeric).take(1022).collect();
    let value = json!({"v": field}).to_string();
    let pairs = keys.each_ref().map(|key| json!([key, value]));
    assert_eq!(kv.run_in("indexed", json!([["set-many", pairs]])).await, json!([null]));

    let (ext, place) = (&kv.ext, json!({"namespace": "indexed"}));
    for (reverse, expected) in [(false, json!(keys)), (true, keys.iter().rev().cloned().collect())]
    {
        let options = merged(place.clone(), json!({"limit": 1, "reverse": reverse}));
        assert_eq!(ext.keys(options.clone()).await, expected);
        assert_eq!(ext.matches(merged(options, json!({"index": "by-v"}))).await, expected);
    }
    assert_eq!(column(&ext.call("changes", place.clone()).await["items"], "key"), json!(keys));
    for key in &keys {
        invalid(ext.put(key, 1).await, "key");
        invalid(ext.try_cli(&format!("storage put ID data {key} 1")).await, "key");
    }
    kv.run(json!([["set", "gone/1", "v"], ["delete", "gone/1"]])).await;
    ext.verify().await;

    let (exported, copy) = (ext.printed("export ID").await, Kv::of_draft(&db, true).await);
    assert_eq!(import(&copy.ext, "import ID file", &exported).await["records"], 4);
    assert_eq!(copy.run_in("indexed", json!([["get", keys[3]]])).await, json!([value]));
    copy.ext.verify().await;
    let plain = json!({"namespace": "data", "key": "a/b", "value": 1}).to_string();
    mentions(import(&copy.ext, "import ID file", plain).await, &["VALIDATION_FAILED", "contains"]);

    assert_eq!(
        ext.call("deleteRange", merged(place, json!({"keyPrefix": ""}))).await["deleted"],
        4
    );
    ext.verify().await;
}

async fn an_operator_reads_and_deletes_them(db: Db) {
    let (kv, keys) = (Kv::of_draft(&db, true).await, wide_keys());
    kv.one(json!(["set-many", keys.each_ref().map(|key| json!([key, "text"]))])).await;
    let (ext, server) = (&kv.ext, Server::start(&db, "").await);
    let console = async |operation: &str, key: &str| {
        let url = format!("http://{}/api/installs/{}/call", server.admin, ext.id);
        let call = json!({"operation": operation, "namespace": "data", "key": key});
        send(server.client.post(url).bearer_auth(ADMIN_TOKEN).json(&call)).await.1
    };
    for key in &keys {
        assert_eq!(ext.cli(&format!("storage get ID data {key}")).await["value"], "text");
        assert_eq!(console("get", key).await["value"], "text");
    }
    let slug = ext.mask(&keys[1]).await;
    refused(console("delete", &keys[1]).await, "MASKED");
    let whole = ext.printed("tenant export TENANT --include-masked").await;
    let elsewhere = Ext::new(&Db::sqlite(), Door::Library).await;
    ok(import(&elsewhere, "tenant import file", whole).await);
    mentions(elsewhere.cli(&format!("mask show {slug}")).await["records"].clone(), &[&keys[1]]);
    ext.cli(&format!("mask withdraw {slug}")).await;

    ext.cli(&format!("storage delete ID data {}", keys[0])).await;
    ok(console("delete", &keys[1]).await);
    assert_eq!(
        ext.cli(&format!("storage delete-range ID data --prefix {}", keys[2])).await["deleted"],
        1
    );
    assert_eq!(ext.keys(json!({})).await, json!([keys[3]]));
}
