use crate::support::*;

through_every_door!(
    paging_returns_each_key_once,
    order_is_by_bytes,
    a_prefix_is_literal,
    ranges_hold_in_both_directions,
    metadata_filters_compare_json,
    a_filter_finds_records_with_many_fields,
    a_cursor_belongs_to_its_listing,
);
on_every_backend!(a_filtered_page_ends_where_its_work_does);

async fn paging_returns_each_key_once(ext: Ext) {
    let keys: Vec<_> = (0..100).map(|n| format!("key-{n:03}")).collect();
    ext.put_all(&keys).await;
    for limit in [1, 10, 33, 100] {
        assert_eq!(ext.keys(json!({"limit": limit})).await, json!(keys));
    }
    let page = ext.call("list", json!({"includeValues": false})).await;
    assert_eq!(page["items"].as_array().unwrap().len(), 25);
    assert!(page["items"][0].get("value").is_none() && page["items"][0].get("metadata").is_none());
    let full = ext.call("list", json!({"includeValues": true, "includeMetadata": true})).await;
    assert_eq!(
        (&full["items"][0]["value"], &full["items"][0]["metadata"]),
        (&json!(1), &json!({}))
    );
    for limit in [0, 101] {
        invalid(ext.call("list", json!({"limit": limit})).await, "limit");
    }
    // The key that the cursor names is gone, and the next page still starts in the right place.
    ok(ext.delete("key-024").await);
    let next =
        ext.elsewhere().await.call("list", json!({"cursor": page["nextCursor"], "limit": 1})).await;
    assert_eq!(column(&next["items"], "key"), json!(["key-025"]));
}

async fn order_is_by_bytes(ext: Ext) {
    let mut keys = ["a_z", "ab", "B", "é", "a", "a\u{1}", "\u{ffff}", "😀", "\u{10ffff}"];
    ext.put_all(&keys).await;
    keys.sort_unstable();
    assert_eq!(ext.keys(json!({"limit": 1})).await, json!(keys));
    keys.reverse();
    assert_eq!(ext.keys(json!({"limit": 1, "reverse": true})).await, json!(keys));
}

async fn a_prefix_is_literal(ext: Ext) {
    let (long, last) = ("p".repeat(128), format!("z{}", "\u{10ffff}".repeat(127)));
    ext.put_all(&["my_key", "myXkey", "MY_KEY", "50%", "50x", "a\\b", "ab", "a*", &long, &last])
        .await;
    for (prefix, found) in [
        ("my_key", "my_key"),
        ("50%", "50%"),
        ("a\\", "a\\b"),
        ("a*", "a*"),
        (&long, &long),
        ("z", &last),
    ] {
        assert_eq!(ext.keys(json!({"keyPrefix": prefix})).await, json!([found]));
    }
    assert_eq!(ext.keys(json!({"keyPrefix": "%"})).await, json!([]));
    invalid(ext.call("list", json!({"keyPrefix": "p".repeat(129)})).await, "keyPrefix");
    invalid(ext.call("list", json!({"startKey": "\0"})).await, "startKey");
}

async fn ranges_hold_in_both_directions(ext: Ext) {
    ext.put_all(&["a", "b", "b1", "c", "d"]).await;
    let range = json!({"startKey": "b", "endKey": "d", "limit": 2});
    assert_eq!(ext.keys(range.clone()).await, json!(["b", "b1", "c"]));
    assert_eq!(ext.keys(merged(range, json!({"reverse": true}))).await, json!(["c", "b1", "b"]));
    assert_eq!(ext.keys(json!({"keyPrefix": "b", "startKey": "b0"})).await, json!(["b1"]));
    assert_eq!(ext.keys(json!({"keyPrefix": "b", "endKey": "b1"})).await, json!(["b"]));
    assert_eq!(ext.keys(json!({"startKey": "b", "endKey": "b"})).await, json!([]));
    for reverse in [false, true] {
        let backwards = json!({"startKey": "d", "endKey": "b", "reverse": reverse});
        let answer = ext.call("list", backwards).await;
        mentions(&answer["error"]["message"], &["endKey", "reverse"]);
        invalid(answer, "startKey");
    }
}

async fn metadata_filters_compare_json(ext: Ext) {
    let records = [
        ("a", json!({"kind": "x", "n": 1, "tags": [1, 2], "deep": {"p": 1, "q": 2}})),
        ("b", json!({"kind": "x", "n": "1", "none": null})),
        ("c", json!({"kind": "X", "n": 9_007_199_254_740_993_u64})),
        ("d", json!({})),
    ];
    for (key, metadata) in records {
        ok(ext.put_with(key, json!({"metadata": metadata})).await);
    }
    let cases = [
        (json!({}), json!(["a", "b", "c", "d"])),
        (json!({"kind": "x"}), json!(["a", "b"])),
        (json!({"kind": "x", "n": 1.0}), json!(["a"])),
        (json!({"none": null}), json!(["b"])),
        (json!({"tags": [1]}), json!([])),
        (json!({"deep": {"p": 1}}), json!([])),
        (json!({"n": 9_007_199_254_740_992_u64}), json!([])),
    ];
    for (filter, keys) in cases {
        assert_eq!(ext.keys(json!({"metadataFilter": filter, "limit": 1})).await, keys, "{filter}");
    }
    let respelled = r#"{"operation":"list","namespace":"data","metadataFilter":{"d\u0065ep":{"q":20e-1,"p":1}}}"#;
    mentions(ext.raw(respelled).await, &[r#""key":"a""#]);
    invalid(ext.call("list", json!({"metadataFilter": [1]})).await, "metadataFilter");
}

/// Metadata with these fields, and so many more.
fn with_fields(count: usize, fields: Value) -> Value {
    merged((0..count).map(|n| (format!("{n:x}"), 0)).collect(), fields)
}

async fn a_filter_finds_records_with_many_fields(ext: Ext) {
    for (key, count, kind) in [("a", 15, 1), ("b", 16, 1), ("c", 400, 2), ("d", 400, 1)] {
        let metadata = with_fields(count, json!({"kind": {"n": kind, "m": 0}}));
        ok(ext.put_with(key, json!({"value": key, "metadata": metadata})).await);
    }
    ok(ext.call("patch", json!({"key": "d", "patch": "patched"})).await);
    for (filter, keys) in [
        (json!({"kind": {"m": 0, "n": 1.0}}), json!(["a", "b", "d"])),
        (with_fields(20, json!({})), json!(["c", "d"])),
        (json!({"kind": {"m": 0, "n": 2}, "absent": 0}), json!([])),
    ] {
        assert_eq!(ext.keys(json!({"metadataFilter": filter, "limit": 1})).await, keys);
    }
    let filter = json!({"kind": {"n": 1, "m": 0}});
    let page = ext.call("list", json!({"metadataFilter": filter, "includeValues": true})).await;
    assert_eq!(column(&page["items"], "value"), json!(["a", "b", "patched"]));
    assert!(page["items"][2].get("metadata").is_none());
    let largest = "SELECT max(length(tags)) FROM alga.records";
    assert!(ext.db.sql(&format!("{largest} WHERE {}", ext.db.of(ext.tenant))).await[0] <= 400);
    ext.verify().await;
}

async fn a_filtered_page_ends_where_its_work_does(db: Db) {
    let (ext, needle) = (Ext::new(&db, Door::Library).await, json!({"needle": true}));
    let metadata = with_fields(17, json!({"text": "x".repeat(3800)}));
    let wide = |n| json!({"key": format!("w{n}"), "value": 1, "metadata": metadata});
    for start in (0..600).step_by(20) {
        let items: Value = (start..start + 20).map(wide).collect();
        ok(ext.call("bulkPut", json!({"items": items})).await);
    }
    for key in ["k", "k5x", "kz", "w", "w4x", "wz"] {
        ok(ext.put_with(key, json!({"metadata": with_fields(17, needle.clone())})).await);
    }
    ext.plant_records("k", 25_000, "CAST(NULL AS bigint)").await;
    for (prefix, reverse) in [("k", false), ("k", true), ("w", false), ("w", true)] {
        let mut request =
            json!({"metadataFilter": needle, "keyPrefix": prefix, "reverse": reverse});
        let mut pages = Vec::new();
        while pages.is_empty() || !request["cursor"].is_null() {
            let page = ok(ext.call("list", request.clone()).await);
            pages.push(column(&page["items"], "key").as_array().unwrap().clone());
            request["cursor"] = page["nextCursor"].clone();
        }
        let mut keys = if prefix == "k" { ["k", "k5x", "kz"] } else { ["w", "w4x", "wz"] };
        keys.sort_by(|a, b| if reverse { b.cmp(a) } else { a.cmp(b) });
        assert_eq!((pages.len(), json!(pages.concat())), (3, json!(keys)), "{request}");
    }
}

mod tags_follow_the_schemas_version {
    crate::support::case!(sqlite, Sqlite, super::tags_follow_the_schemas_version);
    crate::support::case!(postgres, Postgres, super::tags_follow_the_schemas_version);
}

/// Schema version 6 has a tag for each field of every record.
async fn tags_follow_the_schemas_version(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put_with("k", json!({"metadata": with_fields(100, json!({}))})).await);
    let tag_bytes = async || db.sql("SELECT length(tags) FROM alga.records").await;
    db.ok("migrate --to 6").await;
    assert_eq!(tag_bytes().await, [2500]);
    db.ok("migrate").await;
    assert_eq!(tag_bytes().await, [1]);
    assert_eq!(ext.elsewhere().await.keys(json!({"metadataFilter": {"a": 0}})).await, json!(["k"]));
    ext.verify().await;
}

async fn a_cursor_belongs_to_its_listing(ext: Ext) {
    ext.put_all(&["a", "b"]).await;
    let cursor = json!({"cursor": ext.call("list", json!({"limit": 1})).await["nextCursor"]});
    ok(ext.call("list", cursor.clone()).await);
    let changes = [
        json!({"namespace": "other"}),
        json!({"reverse": true}),
        json!({"keyPrefix": "a"}),
        json!({"startKey": "a"}),
        json!({"endKey": "z"}),
        json!({"metadataFilter": {"a": 1}}),
        json!({"cursor": "nonsense"}),
        json!({"cursor": ""}),
    ];
    for change in changes {
        invalid(ext.call("list", merged(cursor.clone(), change)).await, "cursor");
    }
    invalid(ext.sibling().await.call("list", cursor).await, "cursor");
}
