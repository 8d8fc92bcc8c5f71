use crate::support::*;

through_every_door!(
    an_expired_record_is_absent_without_a_sweeper,
    expired_records_free_the_tenants_quota
);
on_every_backend!(cleanup_happens_on_access_and_by_sweeping);

async fn an_expired_record_is_absent_without_a_sweeper(ext: Ext) {
    for key in ["a", "b", "c", "d", "e", "f"] {
        ok(ext.put_with(key, json!({"ttlSeconds": 600})).await);
    }
    ext.age(500_000).await;
    assert_eq!(ext.usage().await.0, 6);
    ext.age(100_000).await;
    assert_eq!(ext.usage().await, (json!(0), json!(0)));
    assert_eq!(ext.keys(json!({})).await, json!([]));
    assert_eq!(
        refused(ext.put_with("a", json!({"ifRevision": 1})).await, "REVISION_MISMATCH")["currentRevision"],
        Value::Null
    );
    assert_eq!(ext.put_with("a", json!({"ifRevision": 0})).await["revision"], 2);
    refused(ext.put_with("a", json!({"ifRevision": 1})).await, "REVISION_MISMATCH");
    refused(ext.call("delete", json!({"key": "b", "ifRevision": 1})).await, "NOT_FOUND");
    refused(ext.call("patch", json!({"key": "c", "patch": {}})).await, "NOT_FOUND");
    let counted = ext.call("increment", json!({"key": "d", "by": 5})).await;
    assert_eq!((&counted["value"], &counted["ttlExpiresAt"]), (&json!(5), &Value::Null));
    assert_eq!(ext.call("getMany", json!({"keys": ["e"]})).await["items"], json!([null]));
    refused(ext.get("f").await, "NOT_FOUND");
    ext.verify().await;
}

async fn expired_records_free_the_tenants_quota(ext: Ext) {
    ext.cli("quota set --tenant TENANT --max-bytes 8 --max-keys 1").await;
    ok(ext.sibling().await.put_with("s", json!({"ttlSeconds": 600})).await);
    ok(ext.put_with("a", json!({"ttlSeconds": 600})).await);
    refused(ext.put("b", 1).await, "QUOTA_EXCEEDED");
    ext.age(600_000).await;
    ok(ext.put("b", 12_345).await);
    assert_eq!(refused(ext.put("b", 123_456).await, "QUOTA_EXCEEDED")["used"], 8);
    ext.verify().await;
}

async fn cleanup_happens_on_access_and_by_sweeping(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    for batch in 0..60 {
        let items: Value = (0..20)
            .map(|n| json!({"key": format!("{batch}-{n}"), "value": 1, "ttlSeconds": 600}))
            .collect();
        ok(ext.call("bulkPut", json!({"items": items})).await);
    }
    ok(ext.put("stays", 1).await);
    ext.age(600_000).await;
    refused(ext.get("0-0").await, "NOT_FOUND");
    eventually("one piece is cleaned up", async || db.count("records", ext.tenant).await == 701)
        .await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(
        (db.count("records", ext.tenant).await, db.count("tombstones", ext.tenant).await),
        (1, 1200)
    );
    ext.verify().await;
}
