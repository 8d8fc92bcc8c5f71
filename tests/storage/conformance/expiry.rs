use crate::support::*;

through_every_door!(
    an_expired_record_is_absent_without_a_sweeper,
    expired_records_free_the_tenants_quota,
    a_counter_expires_counted_from_its_creation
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

async fn a_counter_expires_counted_from_its_creation(ext: Ext) {
    let add = async |key: &str, ttl: Option<u64>| {
        ext.call("increment", json!({"key": key, "by": 1, "ttlSeconds": ttl})).await
    };
    let life = |record: &Value, from: &str| {
        let time = |name: &str| record[name].as_str()?.parse::<jiff::Timestamp>().ok();
        Some(time("ttlExpiresAt")?.as_millisecond() - time(from)?.as_millisecond())
    };
    assert_eq!(life(&add("n", Some(600)).await, "createdAt"), Some(600_000));
    for ttl in [Some(600), Some(60), Some(3600), None] {
        assert_eq!(life(&add("n", ttl).await, "createdAt"), Some(600_000));
    }
    ext.age(600_000).await;
    refused(ext.get("n").await, "NOT_FOUND");
    let again = add("n", Some(60)).await;
    assert_eq!((&again["value"], life(&again, "createdAt")), (&json!(1), Some(60_000)));
    invalid(add("n", Some(59)).await, "ttlSeconds");
    let stale = json!({"key": "n", "by": 1, "ifRevision": 1});
    refused(ext.call("increment", stale).await, "REVISION_MISMATCH");

    let mutation =
        json!({"type": "increment", "namespace": "data", "key": "c", "by": 1, "ttlSeconds": 90});
    let committed = ext.call("commit", json!({"mutations": [mutation]})).await;
    assert_eq!(life(&committed["results"][0], "createdAt"), Some(90_000));

    // Counters that were made without an expiry, ten minutes ago.
    ext.put_all(&["young", "old"]).await;
    let (lock, tenant) = (ext.db.lock(ext.tenant), ext.db.of(ext.tenant));
    ext.db.sql(&format!("{lock}; UPDATE alga.records SET created_at = created_at - 600000 WHERE {tenant}; COMMIT")).await;
    assert_eq!(life(&add("young", Some(3600)).await, "createdAt"), Some(3_600_000));
    let old = add("old", Some(60)).await;
    assert_eq!((&old["value"], life(&old, "updatedAt")), (&json!(2), Some(60_000)));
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
