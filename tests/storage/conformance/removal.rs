use crate::support::*;

through_every_door!(
    of indexed;
    a_range_goes_piece_by_piece,
    a_refused_removal_removes_nothing,
);
case!(a_guest_removes_thousands_in_one_invocation, Postgres, five_thousand_records);

async fn remove(ext: &Ext, range: Value) -> (u64, bool) {
    let answer = ok(ext.call("deleteRange", range).await);
    (answer["deleted"].as_u64().unwrap(), answer["more"].as_bool().unwrap())
}

async fn a_range_goes_piece_by_piece(ext: Ext) {
    let keys = ["a", "b", "b%", "b1", "b2", "b3", "b\u{10ffff}", "c", "d", "e", "f"];
    for (number, key) in keys.into_iter().enumerate() {
        ok(ext.put(key, json!({"number": number})).await);
    }
    ok(ext.put_with("b0", json!({"ttlSeconds": 600})).await);
    ok(ext.put_with("b1", json!({"namespace": "other"})).await);
    let sibling = ext.sibling().await;
    ok(sibling.put("b1", 1).await);
    ext.age(600_000).await;

    assert_eq!(remove(&ext, json!({"keyPrefix": "b%"})).await, (1, false));
    // The expired record is not counted.
    let piece = json!({"keyPrefix": "b", "startKey": "b0", "limit": 2});
    assert_eq!(remove(&ext, piece.clone()).await, (2, true));
    assert_eq!(remove(&ext, piece.clone()).await, (2, false));
    assert_eq!(remove(&ext, piece).await, (0, false));
    invalid(ext.call("deleteRange", json!({"startKey": "e", "endKey": "c"})).await, "startKey");
    assert_eq!(remove(&ext, json!({"endKey": ""})).await, (0, false));
    assert_eq!(remove(&ext, json!({"startKey": "c", "endKey": "e"})).await, (2, false));
    assert_eq!(remove(&ext, json!({"endKey": "b"})).await, (1, false));
    assert_eq!(ext.keys(json!({})).await, json!(["b", "e", "f"]));
    assert_eq!(ext.matches(json!({"index": "by-number"})).await, json!(["b", "e", "f"]));

    // Each record goes as by a delete: the feed says so, its revisions go on, its number is free.
    let before = ext.call("changes", json!({"latest": true})).await;
    assert_eq!(remove(&ext, json!({"keyPrefix": ""})).await, (3, false));
    let changes = ext.call("changes", json!({"resumeToken": before["resumeToken"]})).await;
    assert_eq!(column(&changes["items"], "key"), json!(["b", "e", "f"]));
    assert_eq!(column(&changes["items"], "type"), json!(["delete", "delete", "delete"]));
    assert_eq!(ext.put("f", json!({"number": 1})).await["revision"], 2);
    assert_eq!(ext.keys(json!({"namespace": "other"})).await, json!(["b1"]));
    ok(sibling.get("b1").await);
    ext.verify().await;
}

async fn a_refused_removal_removes_nothing(ext: Ext) {
    ext.put_all(&["a", "b", "held", "y", "z"]).await;
    let all = async |more| ext.call("deleteRange", merged(json!({"keyPrefix": ""}), more)).await;
    for (more, field) in [
        (json!({"keyPrefix": null}), "keyPrefix"),
        (json!({"keyPrefix": "p".repeat(129)}), "keyPrefix"),
        (json!({"startKey": "\0"}), "startKey"),
        (json!({"endKey": "\0"}), "endKey"),
        (json!({"limit": 0}), "limit"),
        (json!({"limit": 1001}), "limit"),
    ] {
        invalid(all(more).await, field);
    }
    for namespace in ["readonly", "writeonly", "undeclared"] {
        refused(all(json!({"namespace": namespace})).await, "UNAUTHORIZED");
    }
    let slug = ext.mask("held").await;
    assert!(refused(all(json!({})).await, "MASKED")["masked"]["held"].is_array());
    assert_eq!(ext.usage().await.0, 5);

    assert_eq!(remove(&ext, json!({"endKey": "b"})).await, (1, false));
    // A masked record that stays is not "more", or a loop would never end.
    let around = json!({"endKey": "z", "skipMasked": true, "limit": 1});
    assert_eq!(remove(&ext, around.clone()).await, (1, true));
    assert_eq!(remove(&ext, around.clone()).await, (1, false));
    assert_eq!(remove(&ext, around).await, (0, false));
    ext.cli(&format!("mask withdraw {slug}")).await;
    assert_eq!(ext.keys(json!({})).await, json!(["held", "z"]));
    ext.verify().await;
}

async fn five_thousand_records(db: Db) {
    let ext = Ext::of(&db, Door::Library, &Folder::indexed(Some(&guest("probe")))).await;
    let put = |n| json!({"type": "put", "namespace": "data", "key": format!("old-{n}"), "value": {"number": n}});
    for batch in 0..50 {
        let mutations: Value = (batch * 100..batch * 100 + 100).map(put).collect();
        ok(ext.call("commit", json!({"mutations": mutations})).await);
    }
    ok(ext.put("stays", 1).await);
    // The number of calls is what is tested, so a slow machine gets all the time that it needs.
    let invoke =
        r#"invoke ID --timeout-ms 600000 --fail --path /delete-all --body {"keyPrefix":"old-"}"#;
    assert_eq!(ext.cli(invoke).await["body"], json!([500; 10].to_vec()).to_string());
    assert_eq!(ext.keys(json!({})).await, json!(["stays"]));
    ext.verify().await;
}
