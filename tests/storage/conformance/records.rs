use crate::support::*;

through_every_door!(
    a_put_replaces_the_whole_record,
    guards_follow_the_table,
    a_revision_continues_after_a_delete,
    values_come_back_as_written,
    keys_are_limited_and_never_altered,
    values_and_metadata_are_limited,
    schemas_check_the_whole_value,
);

async fn a_put_replaces_the_whole_record(ext: Ext) {
    let first = ok(ext
        .put_with("k", json!({"value": {"a": 1}, "metadata": {"m": true}, "ttlSeconds": 60}))
        .await);
    let read = ext.get("k").await;
    assert_eq!(
        (&read["key"], &read["revision"], &read["value"], &read["metadata"]),
        (&json!("k"), &json!(1), &json!({"a": 1}), &json!({"m": true}))
    );
    let time =
        |it: &Value| it.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_millisecond();
    assert_eq!(time(&read["ttlExpiresAt"]) - time(&read["updatedAt"]), 60_000);
    assert!((jiff::Timestamp::now().as_millisecond() - time(&read["createdAt"])).abs() < 600_000);
    for field in ["createdAt", "updatedAt", "ttlExpiresAt"] {
        assert_eq!(first[field], read[field]);
        assert!(read[field].as_str().unwrap().ends_with('Z'));
    }

    tokio::time::sleep(Duration::from_millis(5)).await;
    assert_eq!(ext.put("k", 2).await["revision"], 2);
    let read = ext.get("k").await;
    assert_eq!(
        (&read["value"], &read["metadata"], &read["ttlExpiresAt"]),
        (&json!(2), &json!({}), &Value::Null)
    );
    assert_eq!(read["createdAt"], first["createdAt"]);
    assert!(time(&read["updatedAt"]) > time(&first["updatedAt"]));

    ok(ext.delete("k").await);
    assert!(time(&ext.put("k", 3).await["createdAt"]) > time(&first["createdAt"]));
}

async fn guards_follow_the_table(ext: Ext) {
    const MISMATCH: &str = "REVISION_MISMATCH";
    let guards = [Value::Null, json!(0), json!(1), json!(2), json!(u64::MAX)];
    let table = [
        ("put", false, ["OK", "OK", MISMATCH, MISMATCH, MISMATCH]),
        ("put", true, ["OK", MISMATCH, "OK", MISMATCH, MISMATCH]),
        ("get", false, ["NOT_FOUND"; 5]),
        ("get", true, ["OK", MISMATCH, "OK", MISMATCH, MISMATCH]),
        ("delete", true, ["OK", MISMATCH, "OK", MISMATCH, MISMATCH]),
        ("delete", false, ["OK", "NOT_FOUND", "NOT_FOUND", "NOT_FOUND", "NOT_FOUND"]),
    ];
    for (operation, present, codes) in table {
        for (guard, expected) in guards.iter().zip(codes) {
            let key = format!("{operation}-{present}-{guard}");
            if present {
                ok(ext.put(&key, "old").await);
            }
            let answer =
                ext.call(operation, json!({"key": key, "value": "new", "ifRevision": guard})).await;
            assert_eq!(code(&answer), expected, "{key}");
            if expected == MISMATCH {
                assert_eq!(
                    answer["error"]["details"],
                    json!({"currentRevision": present.then_some(1)})
                );
                assert_eq!(ext.get(&key).await["value"], json!(present.then_some("old")), "{key}");
            }
        }
    }
}

async fn a_revision_continues_after_a_delete(ext: Ext) {
    ok(ext.put("k", 1).await);
    ok(ext.delete("k").await);
    refused(ext.get("k").await, "NOT_FOUND");
    assert_eq!(ext.put_with("k", json!({"ifRevision": 0})).await["revision"], 2);
    refused(ext.put_with("k", json!({"ifRevision": 1})).await, "REVISION_MISMATCH");

    ok(ext.delete("k").await);
    ext.age(23 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(ext.put("k", 1).await["revision"], 3);
    ok(ext.delete("k").await);
    ext.age(25 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(ext.put("k", 1).await["revision"], 4);
}

async fn values_come_back_as_written(ext: Ext) {
    let values = [
        r#"{"a":"\u0000"}"#,
        r#""\ud83d""#,
        "18446744073709551617",
        "117.63331139400017",
        "1.7976931348623157e308",
        "1e999",
        "-0.0",
        "1.50",
        r#""plain""#,
        "[1,2]",
        "null",
        r#"{"z":1,"a":2,"z":3}"#,
        r#""\u00e9\/é \"'; --""#,
    ];
    for value in values {
        ok(ext.put_text("data", "k", value).await);
        assert_eq!(ext.get_text("k").await, value);
        let page = ext.raw(r#"{"operation":"list","namespace":"data","includeValues":true}"#).await;
        mentions(page, &[&format!("\"value\":{value},")]);
    }
    ok(ext.put_text("data", "k", "{ \"a b\" :\r\n\t[ 1 , \" \\\" \" ] }").await);
    assert_eq!(ext.get_text("k").await, r#"{"a b":[1," \" "]}"#);
}

async fn keys_are_limited_and_never_altered(ext: Ext) {
    let keys =
        [" a", "A", "a", "a ", "e\u{301}", "é", "'; DROP TABLE x; --", "%2F+?#", &"😀".repeat(128)];
    for key in keys {
        assert_eq!(ok(ext.put(key, key).await)["revision"], 1, "{key}");
    }
    for key in keys {
        assert_eq!(ext.get(key).await["value"], key);
    }
    for key in ["a/b", "a\0b", &"k".repeat(129)] {
        invalid(ext.put(key, 1).await, "key");
        invalid(ext.get(key).await, "key");
        invalid(ext.delete(key).await, "key");
    }
    invalid(ext.call("getMany", json!({"keys": [""]})).await, "key");
}

async fn values_and_metadata_are_limited(ext: Ext) {
    let text = |bytes: usize| format!("\"{}é\"", "x".repeat(bytes - 4));
    ok(ext.put_text("data", "k", &text(65_536)).await);
    ok(ext.put_text("data", "k", &format!("[ {} \n]", text(65_534))).await);
    invalid(ext.put_text("data", "k", &text(65_537)).await, "value");
    let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
    ok(ext.put_text("data", "k", &nested(64)).await);
    invalid(ext.put_text("data", "k", &nested(65)).await, "value");
    invalid(ext.put_text("data", "k", &nested(20_000)).await, "value");

    let metadata = |bytes: usize| json!({"metadata": {"m": "x".repeat(bytes - 8)}});
    ok(ext.put_with("k", metadata(4096)).await);
    invalid(ext.put_with("k", metadata(4097)).await, "metadata");
    invalid(ext.put_with("k", json!({"metadata": [1]})).await, "metadata");
    ok(ext.put_with("k", json!({"metadata": {"nul": "\0"}})).await);
    for (seconds, expected) in [
        (0, "VALIDATION_FAILED"),
        (59, "VALIDATION_FAILED"),
        (60, "OK"),
        (2_592_000, "OK"),
        (2_592_001, "VALIDATION_FAILED"),
    ] {
        assert_eq!(
            code(&ext.put_with("ttl", json!({"ttlSeconds": seconds})).await),
            expected,
            "{seconds}"
        );
    }
    assert_eq!(ext.get("k").await["revision"], 5);
}

async fn schemas_check_the_whole_value(ext: Ext) {
    ok(ext.put_text("typed", "k", r#"{"n":1}"#).await);
    let details = refused(ext.put_text("typed", "k", r#"{"n":"one"}"#).await, "VALIDATION_FAILED");
    assert_eq!(
        (&details["field"], column(&details["violations"], "path")),
        (&json!("value"), json!(["/n"]))
    );
    mentions(&details["violations"][0]["message"], &["integer"]);
    ok(ext.put_text("lists", "k", "[1,2]").await);
    let details =
        refused(ext.put_text("lists", "k", r#"[1,"2",3,null]"#).await, "VALIDATION_FAILED");
    assert_eq!(column(&details["violations"], "path"), json!(["/1", "/3"]));
    invalid(ext.put_text("lists", "k", "1").await, "value");
    for uncheckable in [r#"{"n":1,"s":"\ud83d"}"#, r#"{"n":1e999}"#] {
        invalid(ext.put_text("typed", "k", uncheckable).await, "value");
    }
    assert_eq!(ext.call("get", json!({"namespace": "typed", "key": "k"})).await["revision"], 1);
}
