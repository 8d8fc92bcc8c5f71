use crate::support::*;

through_every_door!(a_batch_is_limited, every_refused_item_is_listed_and_none_is_written);

async fn a_batch_is_limited(ext: Ext) {
    let items = |count: usize| json!({"items": (0..count).rev().map(|n| json!({"key": n.to_string(), "value": n})).collect::<Value>()});
    let receipts = ok(ext.call("bulkPut", items(20)).await);
    assert_eq!(column(&receipts["items"], "key"), column(&items(20)["items"], "key"));
    invalid(ext.call("bulkPut", items(21)).await, "items");
    invalid(ext.call("bulkPut", items(0)).await, "items");
    invalid(
        ext.call("bulkPut", json!({"items": [{"key": "a", "value": 1}, {"key": "a", "value": 2}]}))
            .await,
        "items",
    );

    // Each item is 65,536 bytes: a key of 1, metadata of 2, and the value with its quotes.
    let mut large: Vec<_> =
        ('a'..='h').map(|key| json!({"key": key, "value": "x".repeat(65_531)})).collect();
    ok(ext.call("bulkPut", json!({"items": large})).await);
    large[7]["value"] = "x".repeat(65_532).into();
    invalid(ext.call("bulkPut", json!({"items": large})).await, "items");
}

async fn every_refused_item_is_listed_and_none_is_written(ext: Ext) {
    ext.cli("quota set --install ID --max-keys 1").await;
    let (fine, unfit) = (json!({"key": "fine", "value": 1}), json!({"key": "unfit", "value": "x"}));
    let (stale, extra) =
        (json!({"key": "stale", "value": 1, "ifRevision": 7}), json!({"key": "extra", "value": 1}));
    let cases = [
        (
            json!([fine, unfit, stale, extra]),
            "BULK_PARTIAL_FAILURE",
            json!(["VALIDATION_FAILED", "REVISION_MISMATCH", "QUOTA_EXCEEDED"]),
        ),
        (
            json!([fine, stale, unfit]),
            "REVISION_MISMATCH",
            json!(["REVISION_MISMATCH", "VALIDATION_FAILED"]),
        ),
        (json!([fine, extra]), "BULK_PARTIAL_FAILURE", json!(["QUOTA_EXCEEDED"])),
        (json!([fine, unfit]), "BULK_PARTIAL_FAILURE", json!(["VALIDATION_FAILED"])),
    ];
    for (items, expected, codes) in cases {
        let failures = &refused(
            ext.call("bulkPut", json!({"namespace": "typed", "items": items})).await,
            expected,
        )["failures"];
        assert_eq!(column(failures, "code"), codes);
        assert_eq!((&failures[0]["index"], &failures[0]["key"]), (&json!(1), &items[1]["key"]));
        assert!(failures[0]["message"].is_string());
        assert_eq!(ext.usage().await, (json!(0), json!(0)));
    }
}
