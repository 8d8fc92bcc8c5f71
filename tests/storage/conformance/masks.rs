use crate::support::*;

through_every_door!(
    a_mask_fails_every_call_that_touches_the_record,
    overlapping_requests_each_hold,
    a_mask_waits_for_its_key,
    a_filter_cannot_guess_at_a_masked_record,
);
on_every_backend!(no_cleanup_or_purge_erases_a_masked_record);

/// Opens a request, and returns its slug and id.
async fn open(ext: &Ext) -> (String, Value) {
    let slug = format!("case-{}", uuid::Uuid::new_v4());
    let id = ext.cli(&format!("mask create {slug} --note confidential")).await["requestId"].clone();
    (slug, id)
}

async fn set(ext: &Ext, slug: &str, key: &str, state: &str) {
    ext.cli(&format!("mask set {slug} --install ID --namespace data --key {key} --state {state}"))
        .await;
}

async fn a_mask_fails_every_call_that_touches_the_record(ext: Ext) {
    ext.put_all(&["a", "held", "z"]).await;
    let (slug, id) = open(&ext).await;
    set(&ext, &slug, "held", "restricted").await;
    let calls = [
        ("get", json!({"key": "held"})),
        ("put", json!({"key": "held", "value": 2})),
        ("delete", json!({"key": "held"})),
        ("increment", json!({"key": "held", "by": 1})),
        ("patch", json!({"key": "held", "patch": 2})),
        ("list", json!({})),
        ("getMany", json!({"keys": ["a", "held"]})),
        ("bulkPut", json!({"items": [{"key": "a", "value": 2}, {"key": "held", "value": 2}]})),
        ("commit", json!({"mutations": [{"type": "delete", "namespace": "data", "key": "held"}]})),
    ];
    for (operation, fields) in calls {
        let answer = ext.call(operation, fields).await;
        assert!(
            !answer.to_string().contains(&slug) && !answer.to_string().contains("confidential")
        );
        assert_eq!(
            refused(answer, "MASKED"),
            json!({"masked": {"held": [{"requestId": id, "state": "restricted"}]}})
        );
    }
    refused(ext.try_cli("storage list ID data --prefix held --ignore-grants").await, "MASKED");
    assert_eq!(ext.keys(json!({"skipMasked": true, "limit": 1})).await, json!(["a", "z"]));
    ok(ext.call("list", json!({"limit": 1})).await);
    assert_eq!(ext.put("a", 2).await["revision"], 2);
    ext.verify().await;
}

async fn overlapping_requests_each_hold(ext: Ext) {
    ok(ext.put("k", 1).await);
    let ((first, _), (second, second_id)) = (open(&ext).await, open(&ext).await);
    set(&ext, &first, "k", "restricted").await;
    set(&ext, &second, "k", "pending-decision").await;
    assert_eq!(refused(ext.get("k").await, "MASKED")["masked"]["k"].as_array().unwrap().len(), 2);
    set(&ext, &first, "k", "visible").await;
    assert_eq!(
        refused(ext.get("k").await, "MASKED")["masked"]["k"],
        json!([{"requestId": second_id, "state": "pending-decision"}])
    );

    ext.cli(&format!("mask note {second} settled")).await;
    ext.cli(&format!("mask withdraw {second}")).await;
    assert_eq!(ext.put("k", 2).await["revision"], 2);
    let shown = ext.cli(&format!("mask show {second}")).await;
    assert!(shown["records"] == json!([]) && shown["withdrawnAt"].is_string());
    mentions(
        column(&shown["history"], "note"),
        &["confidential", "pending-decision", "settled", "withdrawn"],
    );
    mentions(ext.cli("mask list").await, &[&first, &second]);
    invalid(
        ext.try_cli(&format!(
            "mask set {second} --install ID --namespace data --key k --state restricted"
        ))
        .await,
        "slug",
    );
    mentions(ext.cli("audit ID --key k").await, &["mask.set", "mask.withdraw"]);
    ext.verify().await;
}

async fn a_mask_waits_for_its_key(ext: Ext) {
    set(&ext, &open(&ext).await.0, "later", "restricted").await;
    refused(ext.get("later").await, "NOT_FOUND");
    ok(ext.delete("later").await);
    ok(ext.put("later", 1).await);
    refused(ext.get("later").await, "MASKED");
    refused(ext.put("later", 2).await, "MASKED");
    ext.verify().await;
}

async fn no_cleanup_or_purge_erases_a_masked_record(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put_with("k", json!({"value": "evidence", "ttlSeconds": 600})).await);
    set(&ext, &open(&ext).await.0, "k", "restricted").await;
    ext.age(48 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    refused(ext.get("k").await, "NOT_FOUND");
    assert_eq!(ext.usage().await, (json!(0), json!(0)));
    refused(ext.put("k", 1).await, "MASKED");

    refused(ext.try_cli("uninstall ID --purge").await, "MASKED");
    refused(ext.try_cli("tenant delete TENANT --purge").await, "MASKED");
    ext.cli("uninstall ID").await;
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    mentions(ext.printed("export ID --include-masked").await, &["evidence"]);
    ext.cli("uninstall ID --purge --force").await;
    assert_eq!(db.count("tombstones", ext.tenant).await + db.count("masks", ext.tenant).await, 0);
}

async fn a_filter_cannot_guess_at_a_masked_record(ext: Ext) {
    ok(ext.put_with("a", json!({"metadata": {"shared": true, "pin": 1}})).await);
    ok(ext.put_with("held", json!({"metadata": {"shared": true, "pin": 7}})).await);
    set(&ext, &open(&ext).await.0, "held", "restricted").await;
    let list = async |filter: Value, more: &Value| {
        ext.call("list", merged(json!({"metadataFilter": filter}), more.clone())).await
    };
    for more in
        [json!({}), json!({"limit": 1}), json!({"reverse": true}), json!({"skipMasked": true})]
    {
        assert_eq!(list(json!({"pin": 7}), &more).await, list(json!({"pin": 8}), &more).await);
    }
    // Nor does it show in whether another page follows.
    for filter in [json!({"shared": true}), json!({"pin": 1})] {
        assert!(ok(list(filter, &json!({"limit": 1})).await)["nextCursor"].is_null());
    }
}
