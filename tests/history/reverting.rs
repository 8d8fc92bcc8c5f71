use super::*;

on_every_backend!(a_revert_is_killed_run_again_and_reverted);

async fn values(ext: &Ext, keys: &[&str]) -> Value {
    column(&ext.call("getMany", json!({"keys": keys})).await["items"], "value")
}

async fn a_revert_is_killed_run_again_and_reverted(db: Db) {
    let (ext, count) = (kept(&db).await, scale(600, 5000));
    put_many(&ext, count, |n| json!({"number": n})).await;
    // These two swap their unique values, in writes that lie several pieces apart.
    let bad = by(&ext, "bad");
    ok(bad.put("k1000", json!({"number": -1})).await);
    put_many(
        &bad,
        count - 1,
        |n| json!({"number": if n == 0 { -1 } else { n as i64 }, "bad": true}),
    )
    .await;
    let last = format!("k{}", 999 + count);
    ok(bad.put(&last, json!({"number": 0})).await);
    ok(bad.put("k1000", json!({"number": count - 1})).await);
    ok(bad.put("new", 1).await);
    bad.delete("k1001").await;
    ok(ext.put("k1002", "good").await);
    let keys = ["k1000", "k1001", "k1002", "k1003", &last, "new"];
    let spoilt = values(&ext, &keys).await;

    let tried = ext.cli("revert ID --request bad --dry-run").await;
    assert_eq!(
        [&tried["reverted"], &tried["skipped"], &tried["withoutHistory"]],
        [&json!(count), &json!(["k1002"]), &json!(["other"])]
    );
    assert_eq!(values(&ext, &keys).await, spoilt);

    let mut killed =
        db.command().args(["revert", &ext.id.to_string(), "--request", "bad"]).spawn().unwrap();
    while code(&ext.get("new").await) == "OK" {
        assert!(killed.try_wait().unwrap().is_none_or(|it| it.success()));
    }
    killed.kill().await.unwrap();
    let done = ext.cli("revert ID --request bad").await;
    assert_eq!(done["skipped"], json!(["k1002"]));
    assert_eq!(
        values(&ext, &keys).await,
        json!([{"number": 0}, {"number": 1}, "good", {"number": 3}, {"number": count - 1}, null])
    );
    assert_eq!(ext.cli("revert ID --request bad").await["reverted"], 0);
    ext.verify().await;

    let trail = ext.cli("audit ID --limit 100000").await;
    for row in
        trail["items"].as_array().unwrap().iter().filter(|it| it["action"] == "revert").take(2)
    {
        ext.try_cli(&format!(
            "revert ID --request {}",
            row["detail"]["requestId"].as_str().unwrap()
        ))
        .await;
    }
    assert_eq!(values(&ext, &keys).await, spoilt);
}

#[tokio::test]
async fn a_revert_keeps_to_its_time_and_prefix_and_does_not_push_out_what_it_needs() {
    let ext = kept(&Db::sqlite()).await;
    put_many(&ext, 300, |_| json!("a".repeat(200))).await;
    time_of(ext.put("x", 1).await).await;
    let since = time_of(ext.put("x", 2).await).await;
    put_many(&ext, 300, |_| json!("b".repeat(900))).await;
    time_of(ext.put("y", 1).await).await;
    let until = time_of(ext.put("k9", 1).await).await;
    ext.cli("quota set ID --max-history-bytes 120000").await;

    let report = ext.cli(&format!("revert ID --since {since} --until {until} --prefix k")).await;
    assert_eq!([&report["reverted"], &report["skippedCount"]], [300, 0]);
    assert_eq!(values(&ext, &["k1000", "k9", "x", "y"]).await, json!(["a".repeat(200), 1, 2, 1]));
    assert!(ext.cli("usage ID").await["historyBytes"].as_i64() <= Some(120_000));

    refused(ext.try_cli("revert ID --request nobody").await, "NOT_FOUND");
    mentions(ext.try_cli("revert ID --request test").await, &["reaches back only to"]);
    mentions(ext.try_cli("revert ID --since 1s --namespace other").await, &["keeps no history"]);
    invalid(ext.try_cli(&format!("revert ID --since {until} --until {since}")).await, "since");
}
