//! Batches of any length.

use super::*;

on_every_backend!(a_long_batch_runs_in_pieces, a_refused_batch_says_how_far_it_got);

fn pairs(count: usize, value: &Value) -> Vec<Value> {
    (0..count).map(|at| json!([format!("k/{at}"), value])).collect()
}

fn keys_of(pairs: &[Value]) -> Vec<Value> {
    pairs.iter().map(|pair| pair[0].clone()).collect()
}

async fn a_long_batch_runs_in_pieces(db: Db) {
    for kv in Kv::both(&db).await {
        let empty = json!([["set-many", []], ["get-many", []], ["delete-many", []]]);
        assert_eq!(kv.run(empty).await, json!([null, [], null]));
        let repeats = json!([
            ["set-many", [["a", "1"], ["b", "2"], ["a", "3"]]],
            ["get-many", ["b", "none", "a", "b"]],
            ["delete-many", ["a", "none", "b", "a"]],
        ]);
        let found = json!([["b", "2"], kv.absent("none"), ["a", "3"], ["b", "2"]]);
        assert_eq!(kv.run(repeats).await, json!([null, found, null]));

        // More items than a commit takes, then more bytes.
        for pairs in [pairs(250, &json!("v")), pairs(18, &bytes([0xff; 48_000]))] {
            let keys = keys_of(&pairs);
            let results = kv
                .run(json!([["set-many", pairs], ["get-many", keys], ["delete-many", keys]]))
                .await;
            assert!(results == json!([null, pairs, null]), "{:.300}", results.to_string());
            assert_eq!(kv.ext.usage().await, (json!(0), json!(0)));
        }
        kv.ext.verify().await;
    }
}

async fn a_refused_batch_says_how_far_it_got(db: Db) {
    for kv in Kv::both(&db).await {
        let good = pairs(250, &json!("v"));
        let batch = [&good[..], &[json!(["k".repeat(257), "v"])]].concat();
        failed(&kv.one(json!(["set-many", batch])).await, &["256"]);
        assert_eq!(kv.ext.usage().await.0, 0);
        kv.ext.cli("quota set --install ID --max-keys 150").await;
        let said = ["QUOTA_EXCEEDED", "\"k/150\"", "150 keys", "the first 100 items were written"];
        failed(&kv.one(json!(["set-many", good])).await, &said);
        assert_eq!(kv.ext.usage().await.0, 100);

        kv.ext.mask("k/99").await;
        failed(&kv.one(json!(["delete-many", keys_of(&good)])).await, &["MASKED", "k/99"]);
        assert_eq!(kv.ext.usage().await.0, 100);
    }
}

#[tokio::test]
async fn a_batch_waits_for_the_rate_limit() {
    let kv = Kv::of_draft(&Db::sqlite(), true).await.on_host(|it| it.write_rate = 1).await;
    // This compiles the guest, so that only the wait is measured. A slow machine only adds to it.
    kv.one(json!(["get", "none"])).await;
    let started = Instant::now();
    assert_eq!(kv.one(json!(["set-many", pairs(201, &json!("v"))])).await, Value::Null);
    assert!(started.elapsed() >= Duration::from_secs(1));
    assert_eq!(kv.ext.usage().await.0, 201);
    // Single calls do not wait, so however slow the machine is, it makes two within a second.
    let results = kv.run(vec![json!(["delete", "none"]); 200].into()).await;
    mentions(results, &["RATE_LIMITED", "the limit is 1 calls a second"]);
}

#[tokio::test]
async fn an_answer_is_no_larger_than_the_guests_memory() {
    for kv in Kv::both(&Db::sqlite()).await {
        let kv = kv.on_host(|it| it.memory_bytes = 4 << 20).await;
        let results =
            kv.run(json!([["set", "k", "x".repeat(48_000)], ["get-many", vec!["k"; 5000]]])).await;
        failed(&results[1], &["4194304 bytes", "fewer keys"]);
    }
}

#[tokio::test]
async fn the_early_get_many_of_the_second_draft_links_too() {
    let folder = Folder::standard(Some(&guest("keyvalue_draft2_early")));
    let kv = Kv { ext: Ext::of(&Db::sqlite(), Door::Library, &folder).await, is_draft2: true };
    let calls = json!([["set-many", [["a", "1"], ["b", ""]]], ["get-many", ["b", "none", "a"]]]);
    let found = json!([["b", ""], null, ["a", "1"]]);
    assert_eq!(kv.on_host(|_| {}).await.run(calls).await, json!([null, found]));
}
