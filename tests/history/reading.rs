use super::*;

through_every_door!(of with_history; a_key_can_be_read_as_it_was);

async fn a_key_can_be_read_as_it_was(ext: Ext) {
    let before = time_of(ext.put("earlier", 0).await).await;
    let first =
        ok(ext.put_with("k", json!({"value": 1, "metadata": {"m": 1}, "ttlSeconds": 3600})).await);
    let one = time_of(first.clone()).await;
    let two = time_of(ext.call("increment", json!({"key": "k", "by": 1})).await).await;
    ext.delete("k").await;
    let gone = time_of(ext.put("later", 0).await).await;
    let three = time_of(ext.put("k", 3).await).await;

    let then = ok(get_at(&ext, "k", &one).await);
    assert_eq!(
        [&then["value"], &then["metadata"], &then["ttlExpiresAt"]],
        [&json!(1), &json!({"m": 1}), &first["ttlExpiresAt"]]
    );
    assert_eq!(get_at(&ext, "k", &two).await["value"], 2);
    assert_eq!(get_at(&ext, "k", &three).await["value"], 3);
    for absent in [&before, &gone] {
        refused(get_at(&ext, "k", absent).await, "NOT_FOUND");
    }
    let page = ok(ext.call("history", json!({"key": "k", "limit": 2})).await);
    assert_eq!(
        [column(&page["items"], "revision"), column(&page["items"], "removed")],
        [json!([3, 2]), json!([false, true])]
    );
    assert!(page["items"][0]["endedAt"].is_null() && page["items"][0].get("writtenBy").is_none());
    let rest = ok(ext.call("history", json!({"key": "k", "cursor": page["nextCursor"]})).await);
    assert_eq!(
        [&column(&rest["items"], "value"), &rest["items"][0]["endedAt"], &rest["nextCursor"]],
        [&json!([1]), &json!(two), &Value::Null]
    );
    invalid(
        ext.call("history", json!({"key": "later", "cursor": page["nextCursor"]})).await,
        "cursor",
    );

    let too_early = get_at(&ext, "k", "2020-01-01T00:00:00Z").await;
    assert!(refused(too_early, "VALIDATION_FAILED")["historySince"].is_string());
    invalid(get_at(&ext, "k", "yesterday").await, "at");
    let elsewhere = json!({"namespace": "other", "key": "k"});
    for _ in 0..2 {
        ok(ext.put_with("k", elsewhere.clone()).await);
    }
    let unkept = ext.call("history", elsewhere.clone()).await;
    assert_eq!(
        [column(&unkept["items"], "revision"), unkept["since"].clone()],
        [json!([2]), Value::Null]
    );
    mentions(ext.call("get", merged(elsewhere, json!({"at": one}))).await, &["keeps no history"]);
}

#[tokio::test]
async fn operators_see_who_wrote_each_and_a_mask_hides_all() {
    let ext = kept(&Db::sqlite()).await;
    ok(by(&ext, "first").put("k", 1).await);
    ok(by(&ext, "second").put("k", 2).await);
    by(&ext, "third").delete("k").await;
    let at = time_of(by(&ext, "fourth").put("k", 3).await).await;
    let listed = ext.cli("storage history ID data k").await;
    assert_eq!(
        column(&column(&listed["items"], "writtenBy"), "id"),
        json!(["fourth", "second", "first"])
    );
    ext.delete("k").await;
    assert_eq!(ext.cli(&format!("storage get ID data k --at {at}")).await["value"], 3);
    let slug = ext.mask("k").await;
    refused(ext.call("history", json!({"key": "k"})).await, "MASKED");
    refused(get_at(&ext, "k", &at).await, "MASKED");
    refused(ext.try_cli("history erase ID data k").await, "MASKED");
    ext.cli(&format!("mask withdraw {slug}")).await;
    let storage = ext.host.storage(ext.id, "typed").await.unwrap();
    let typed = storage.namespace::<i64>("data");
    let newest = typed.history("k", None, Some(1)).await.unwrap().items.remove(0);
    assert_eq!(typed.get_at("k", newest.entry.updated_at).await.unwrap(), Some(newest.entry));
}

#[tokio::test]
async fn a_manifest_is_refused_by_the_field_at_fault() {
    let db = Db::sqlite();
    for days in [json!(0), json!(31), json!("7")] {
        let folder = Folder::new(json!([{"name": "data", "historyDays": days}]), None);
        mentions(db.refusal(&format!("check {folder}")).await, &["historyDays"]);
    }
    let folder = Folder::with_jobs(None).edited(|it| it["onUpgrade"] = "migrate".into());
    mentions(db.refusal(&format!("check {folder}")).await, &["onUpgrade", "not declared"]);
}

on_every_backend!(a_wrong_count_of_history_is_found_and_mended);

async fn a_wrong_count_of_history_is_found_and_mended(db: Db) {
    let ext = Ext::of(&db, Door::Library, &Folder::with_history(None)).await;
    ext.put_all(&["k"]).await;
    let own = db.of(ext.tenant);
    db.sql(&format!("UPDATE alga.scopes SET history_bytes = history_bytes + 77 WHERE {own} AND history_bytes > 0")).await;
    mentions(ext.try_cli("verify --tenant TENANT").await, &["bytes of history"]);
    ext.cli("verify --tenant TENANT --repair").await;
    ext.verify().await;
}
