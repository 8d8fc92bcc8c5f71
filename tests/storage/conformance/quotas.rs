use crate::support::*;

through_every_door!(
    defaults_are_reported,
    each_scope_is_exact,
    what_does_not_grow_succeeds_over_quota
);
on_every_backend!(a_namespace_holds_5120_keys_by_default);

async fn defaults_are_reported(ext: Ext) {
    ok(ext.put_with("ké", json!({"value": [1, 2], "metadata": {"a": 1}})).await);
    let usage = ext.call("usage", json!({})).await;
    assert_eq!(
        (&usage["keys"], &usage["bytes"], &usage["maxBytes"]),
        (&json!(1), &json!(3 + 5 + 7), &json!(256 << 20))
    );
    assert_eq!(
        usage["namespaces"][0],
        json!({"namespace": "data", "keys": 1, "maxKeys": 5120, "bytes": 15, "maxBytes": null})
    );
    assert_eq!(ext.cli("usage ID").await["tenant"]["maxBytes"], 1 << 30);
}

async fn a_namespace_holds_5120_keys_by_default(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.put_all(&(0..5120).map(|n| n.to_string()).collect::<Vec<_>>()).await;
    let details = refused(ext.put("one more", 1).await, "QUOTA_EXCEEDED");
    assert_eq!(
        details,
        json!({"scope": "namespace", "resource": "keys", "limit": 5120, "used": 5120})
    );
    ok(ext.put_with("k", json!({"namespace": "other"})).await);
}

async fn each_scope_is_exact(ext: Ext) {
    // Each record here is 4 bytes; a value of 10 makes it 5.
    ok(ext.sibling().await.put("s", 1).await);
    ok(ext.put_with("o", json!({"namespace": "other"})).await);
    let scopes = [
        ("namespace", "--install ID --namespace data", 0),
        ("install", "--install ID", 4),
        ("tenant", "--tenant TENANT", 8),
    ];
    for (scope, flags, others) in scopes {
        ext.cli(&format!("quota set {flags} --max-bytes {}", others + 8)).await;
        ok(ext.put("a", 1).await);
        let details = refused(ext.put("b", 10).await, "QUOTA_EXCEEDED");
        assert_eq!(
            details,
            json!({"scope": scope, "resource": "bytes", "limit": others + 8, "used": others + 4})
        );
        ok(ext.put("b", 1).await);
        refused(ext.put("b", 10).await, "QUOTA_EXCEEDED");
        ok(ext.delete("b").await);
        ext.cli(&format!("quota set {flags} --max-bytes 1000")).await;
    }
    for (flags, limit) in
        [("--tenant TENANT", 2), ("--install ID", 3), ("--install ID --namespace data", 4)]
    {
        ext.cli(&format!("quota set {flags} --max-keys {limit}")).await;
        ok(ext.put(&limit.to_string(), 1).await);
        assert_eq!(refused(ext.put("more", 1).await, "QUOTA_EXCEEDED")["limit"], limit);
    }
    ext.verify().await;
}

async fn what_does_not_grow_succeeds_over_quota(ext: Ext) {
    ok(ext.put("a", "long value").await);
    ext.put_all(&["b", "c"]).await;
    ext.cli("quota set --install ID --max-bytes 1 --max-keys 1").await;
    ok(ext.put("a", "same value").await);
    ok(ext.put("a", "less").await);
    refused(ext.put("a", "more!").await, "QUOTA_EXCEEDED");
    ok(ext
        .call(
            "bulkPut",
            json!({"items": [{"key": "b", "value": 10}, {"key": "a", "value": "les"}]}),
        )
        .await);
    let rename = json!([{"type": "put", "namespace": "data", "key": "d", "value": 1}, {"type": "delete", "namespace": "data", "key": "c"}]);
    ok(ext.call("commit", json!({"mutations": rename})).await);
    ok(ext.delete("a").await);
    assert_eq!(ext.usage().await, (json!(2), json!(9)));
    ext.verify().await;
}
