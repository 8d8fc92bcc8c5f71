//! Buckets, values and listings.

use super::*;

on_every_backend!(
    a_key_is_set_read_and_deleted,
    any_bytes_come_back_exactly,
    records_are_shared_with_the_other_doors,
    a_long_listing_returns_each_key_once,
    a_platform_manifest_makes_buckets_on_first_use,
);

async fn a_key_is_set_read_and_deleted(db: Db) {
    for kv in Kv::both(&db).await {
        let calls = json!([
            ["get", "a/b"],
            ["exists", "a/b"],
            ["delete", "a/b"],
            ["list"],
            ["set", "a/b", "one"],
            ["set", "a/b", "two"],
            ["set", "a", ""],
            ["get", "a/b"],
            ["get", "a"],
            ["exists", "a"],
            ["list"],
            ["delete", "a/b"],
            ["get", "a/b"],
            ["exists", "a/b"],
        ]);
        let page = |keys: Value| json!({"keys": keys, "cursor": null});
        let expected = json!([
            null,
            false,
            null,
            page(json!([])),
            null,
            null,
            null,
            "two",
            "",
            true,
            page(json!(["a", "a/b"])),
            null,
            null,
            false,
        ]);
        assert_eq!(kv.run(calls).await, expected);

        let unnamed = json!([["get", "a"], ["set", "k", "v"], ["open", "default"], ["get", "k"]]);
        assert_eq!(kv.run_in("", unnamed).await, json!([null, null, null, "v"]));
        mentions(kv.ext.cli("audit ID --key a/b").await, &["guest", "put", "delete"]);
        kv.ext.verify().await;
    }
}

async fn any_bytes_come_back_exactly(db: Db) {
    let deep = "[".repeat(65) + &"]".repeat(65);
    let texts = [
        "",
        " ",
        "plain",
        "é😀\u{2028}",
        "\u{feff}1",
        "a\0b",
        "\u{1b}[1m\r\n\t",
        "null",
        "true",
        "5",
        "-0",
        "007",
        "1.50",
        "1e999",
        " 5",
        "5\n",
        "\"5\"",
        "\"",
        "\\u0041",
        "aGk=",
        "\"aGk=\"",
        r#"{"b":1,"a":[],"b":2}"#,
        r#"{"a": 1}"#,
        r#"["\ud83d","\u0000"]"#,
        r#"{"$serde_json::private::RawValue":"[1]"}"#,
        &deep,
    ];
    let mut values: Vec<Vec<u8>> = texts.map(Vec::from).into();
    values.extend([(0..=255).collect(), 7_u64.to_le_bytes().into(), b"\xed\xa0\xbd".into()]);
    values.extend([b'x', b'"', b'1', 1, 0xff].map(|byte| vec![byte; 48_000]));
    values.extend([vec![b'x'; 48_001], vec![0xfe; 300_000]]);
    let [first, second] = Kv::both(&db).await;
    for (kv, bucket) in [(&first, "data"), (&second, "data"), (&second, "vault")] {
        values.retain(|value| bucket != "vault" || value.len() <= 48_000);
        let each = |call: fn(String, Value) -> Value| -> Value {
            values.iter().enumerate().map(|(at, it)| call(at.to_string(), bytes(it))).collect()
        };
        let written = kv.run_in(bucket, each(|key, value| json!(["set", key, value]))).await;
        assert_eq!(written, each(|_, _| Value::Null));
        let read = kv.run_in(bucket, each(|key, _| json!(["get", key]))).await;
        for (at, value) in values.iter().enumerate() {
            assert!(
                read[at] == bytes(value),
                "value {at} came back as {:.80}",
                read[at].to_string()
            );
        }
        kv.ext.verify().await;
    }
    let listed = db.output(&first.ext.fill("storage list ID data --values --limit 100")).await;
    mentions(String::from_utf8(listed.stdout).unwrap(), &["é😀", "1e999", "RawValue"]);
    refused(second.ext.try_cli("storage get ID vault 2").await, "UNAUTHORIZED");
    let exported = second.ext.printed("export ID").await;
    assert_eq!(exported.matches("\"plain\"").count(), 1, "only the one that is no secret");
}

async fn records_are_shared_with_the_other_doors(db: Db) {
    for kv in Kv::both(&db).await {
        let calls = json!([
            ["set", "text", bytes("grüß\ndich")],
            ["set", "json", r#"{"a":1.50}"#],
            ["set", "binary", bytes([0, 255])],
            ["increment", "count", 3],
        ]);
        kv.run(calls).await;
        let stored = [
            ("text", r#""grüß\ndich""#),
            ("json", r#"{"a":1.50}"#),
            ("binary", r#""AP8=""#),
            ("count", "3"),
        ];
        for (key, value) in stored {
            assert_eq!(kv.ext.get_text(key).await, value);
        }
        assert_eq!(kv.ext.get("binary").await["metadata"], json!({"encoding": "base64-bytes"}));

        let (long, marked) =
            ("x".repeat(60_000), json!({"by": "hand", "encoding": "base64-bytes"}));
        ok(kv.ext.put("string", "aGk=").await);
        ok(kv.ext.put("long", &*long).await);
        ok(kv.ext.put_text("data", "object", r#"{"z": [1, null]}"#).await);
        ok(kv.ext.put_with("marked", json!({"value": "aGk=", "metadata": marked})).await);
        let gets = ["string", "long", "object", "marked"].map(|key| json!(["get", key]));
        assert!(kv.run(json!(gets)).await == json!(["aGk=", long, r#"{"z":[1,null]}"#, "hi"]));
        // The mark must not outlive the bytes that it was for.
        assert_eq!(kv.run(json!([["set", "binary", "aGk="], ["get", "binary"]])).await[1], "aGk=");
    }
}

async fn a_long_listing_returns_each_key_once(db: Db) {
    let mut all: Vec<String> = (1..=10_003).map(|n| format!("k{n}")).collect();
    all.sort();
    let last_page = json!({"keys": all[10_000..], "cursor": null});
    for kv in Kv::both(&db).await {
        kv.ext.plant_records("k", all.len(), "CAST(NULL AS bigint)").await;
        let first = kv.one(json!(["list"])).await;
        assert!(first["keys"] == json!(all[..10_000]));
        // Another instance goes on from the cursor.
        assert_eq!(kv.one(json!(["list", first["cursor"]])).await, last_page);
        // So does the same one, though the keys before it have changed.
        let results = kv.run(json!([["list"], ["delete", all[0]], ["list-on"]])).await;
        assert_eq!((&results[1], &results[2]), (&Value::Null, &last_page));
        if kv.is_draft2 {
            failed(&kv.one(json!(["list", "0"])).await, &["cursor is malformed"]);
            let foreign = kv.run_in("default", json!([["list", first["cursor"]]])).await;
            failed(&foreign[0], &["belongs to another"]);
        } else {
            let past_the_end = kv.run_in("default", json!([["list", u64::MAX]])).await;
            assert_eq!(past_the_end[0], json!({"keys": [], "cursor": null}));
        }
    }
}

async fn a_platform_manifest_makes_buckets_on_first_use(db: Db) {
    let manifest = json!({
        "name": "com.example.test", "version": "1.0.0", "runtime": "wasm-js@1",
        "capabilities": ["cap:storage.kv"],
    });
    let folder = Folder::new(json!([]), None)
        .with("manifest.json", manifest.to_string())
        .with("dist/main.wasm", guest("keyvalue_draft2"));
    let kv = Kv { ext: Ext::of(&db, Door::Library, &folder).await, is_draft2: true };
    let calls = json!([
        ["get", "a/b"],
        ["list"],
        ["set-many", [["a/b", "v"]]],
        ["get", "a/b"],
        ["open", ""],
        ["increment", "a/b", 2],
        ["open", "third"],
        ["cas", "a/b"],
        ["swap", "w"],
        ["get", "a/b"],
    ]);
    let expected =
        json!([null, {"keys": [], "cursor": null}, null, "v", null, 2, null, null, true, "w"]);
    assert_eq!(kv.on_host(|_| {}).await.run_in("My.Store", calls).await, expected);
    kv.ext.verify().await;
}
