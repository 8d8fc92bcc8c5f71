use crate::support::*;

through_every_door!(
    increments_are_64_bit_integers,
    a_patch_keeps_what_it_does_not_touch,
    a_commit_is_all_or_nothing,
    a_commit_is_limited,
    get_many_keeps_the_order_of_its_keys,
);

async fn increments_are_64_bit_integers(ext: Ext) {
    let add = async |key: &str, by: i64| ext.call("increment", json!({"key": key, "by": by})).await;
    assert_eq!(add("n", -3).await["value"], -3);
    let put = ext
        .put_with("n", json!({"value": i64::MAX - 1, "metadata": {"m": 1}, "ttlSeconds": 600}))
        .await;
    assert_eq!(add("n", 1).await["value"], i64::MAX);
    invalid(add("n", 1).await, "by");
    let read = ext.get("n").await;
    assert_eq!(
        (&read["revision"], &read["metadata"], &read["ttlExpiresAt"]),
        (&json!(3), &json!({"m": 1}), &put["ttlExpiresAt"])
    );
    assert_eq!(add("low", i64::MIN).await["value"], i64::MIN);
    invalid(add("low", -1).await, "by");
    for value in [r#""5""#, "1.5", "1e2", "null", "9223372036854775808"] {
        ok(ext.put_text("data", "odd", value).await);
        invalid(add("odd", 1).await, "value");
        assert_eq!(ext.get_text("odd").await, value);
    }
    let typed = json!({"namespace": "typed", "key": "n", "by": 10});
    ok(ext.call("increment", typed.clone()).await);
    invalid(ext.call("increment", typed).await, "value");
}

async fn a_patch_keeps_what_it_does_not_touch(ext: Ext) {
    let cases = [
        (
            r#"{"z":1.50,"big":18446744073709551617,"s":"\ud83d","a":1}"#,
            r#"{"a":2,"new":3}"#,
            r#"{"z":1.50,"big":18446744073709551617,"s":"\ud83d","a":2,"new":3}"#,
        ),
        (
            r#"{"a":{"b":1,"c":2},"d":[1]}"#,
            r#"{"a":{"b":null},"d":[null],"gone":null}"#,
            r#"{"a":{"c":2},"d":[null]}"#,
        ),
        (r#"{"\u0061":1,"\ud800":2}"#, r#"{"a":2}"#, r#"{"\u0061":2,"\ud800":2}"#),
        (r#"{"a":1,"b":2,"a":3}"#, r#"{"a":null}"#, r#"{"b":2}"#),
        ("[1]", r#"{"a":{"b":null,"c":1}}"#, r#"{"a":{"c":1}}"#),
        (r#"{"a":1}"#, "null", "null"),
    ];
    for (before, patch, after) in cases {
        ok(ext.put_text("data", "k", before).await);
        let answer = ext
            .raw(&format!(
                r#"{{"operation":"patch","namespace":"data","key":"k","patch":{patch}}}"#
            ))
            .await;
        mentions(answer, &[&format!("\"value\":{after},")]);
        assert_eq!(ext.get_text("k").await, after);
    }
    refused(ext.call("patch", json!({"key": "absent", "patch": {}})).await, "NOT_FOUND");
    refused(
        ext.call("patch", json!({"key": "k", "patch": {}, "ifRevision": 1})).await,
        "REVISION_MISMATCH",
    );

    let at = json!({"namespace": "typed", "key": "k"});
    let put = ok(ext.call("put", merged(at.clone(), json!({"value": {"n": 1, "a": "x".repeat(40_000)}, "metadata": {"m": 1}, "ttlSeconds": 600}))).await);
    for bad in [json!({"n": null}), json!({"b": "x".repeat(40_000)})] {
        invalid(ext.call("patch", merged(at.clone(), json!({"patch": bad}))).await, "value");
    }
    ok(ext.call("patch", merged(at.clone(), json!({"patch": {"a": null}, "ifRevision": 1}))).await);
    let read = ext.call("get", at).await;
    assert_eq!(
        (&read["value"], &read["metadata"], &read["ttlExpiresAt"]),
        (&json!({"n": 1}), &json!({"m": 1}), &put["ttlExpiresAt"])
    );
}

async fn a_commit_is_all_or_nothing(ext: Ext) {
    ok(ext.put("doc", json!({"a": 1})).await);
    ok(ext.put("old", 1).await);
    let check = |key, revision| json!({"namespace": "data", "key": key, "ifRevision": revision});
    let mut mutations = vec![
        json!({"type": "put", "namespace": "other", "key": "doc", "value": null}),
        json!({"type": "delete", "namespace": "data", "key": "old"}),
        json!({"type": "increment", "namespace": "other", "key": "n", "by": 2}),
        json!({"type": "patch", "namespace": "data", "key": "doc", "patch": {"b": 2}}),
    ];
    let stale = ext
        .call(
            "commit",
            json!({"checks": [check("doc", 1), check("old", 0)], "mutations": mutations}),
        )
        .await;
    let failure = &refused(stale, "REVISION_MISMATCH")["failures"][0];
    assert_eq!(
        (&failure["index"], &failure["key"], &failure["list"]),
        (&json!(1), &json!("old"), &json!("checks"))
    );
    mutations.push(json!({"type": "increment", "namespace": "typed", "key": "n", "by": 11}));
    let failures =
        &refused(ext.call("commit", json!({"mutations": mutations})).await, "BULK_PARTIAL_FAILURE")
            ["failures"];
    assert_eq!(
        (column(failures, "index"), column(failures, "code")),
        (json!([4]), json!(["VALIDATION_FAILED"]))
    );
    assert_eq!(ext.usage().await, (json!(2), json!(18)));

    mutations.pop();
    let results = &ok(ext
        .call(
            "commit",
            json!({"checks": [check("doc", 1), check("absent", 0)], "mutations": mutations}),
        )
        .await)["results"];
    assert_eq!(column(results, "revision"), json!([1, null, 1, 2]));
    assert_eq!(column(results, "value"), json!([null, null, 2, {"a": 1, "b": 2}]));
    assert_eq!(
        (ext.keys(json!({})).await, ext.keys(json!({"namespace": "other"})).await),
        (json!(["doc"]), json!(["doc", "n"]))
    );
    ext.verify().await;
}

async fn a_commit_is_limited(ext: Ext) {
    let puts = |count: usize, bytes: usize| -> Vec<Value> {
        (0..count).map(|n| json!({"type": "put", "namespace": "data", "key": format!("{n:03}"), "value": "x".repeat(bytes - 7)})).collect()
    };
    let checks =
        |count: usize| vec![json!({"namespace": "other", "key": "k", "ifRevision": 0}); count];
    ok(ext.call("commit", json!({"checks": checks(100), "mutations": puts(100, 8)})).await);
    assert_eq!(ok(ext.call("commit", json!({"checks": checks(1)})).await)["results"], json!([]));
    invalid(ext.call("commit", json!({"checks": checks(101)})).await, "checks");
    ok(ext.call("commit", json!({"mutations": puts(16, 65_536)})).await);
    let one_byte_over =
        [puts(16, 65_536), vec![json!({"type": "delete", "namespace": "data", "key": "k"})]]
            .concat();
    for mutations in [puts(101, 8), Vec::new(), one_byte_over, [puts(1, 8), puts(1, 8)].concat()] {
        invalid(ext.call("commit", json!({"mutations": mutations})).await, "mutations");
    }
}

async fn get_many_keeps_the_order_of_its_keys(ext: Ext) {
    ok(ext.put("a", "A").await);
    ok(ext.put("b", "B").await);
    let found = ext.call("getMany", json!({"keys": ["b", "absent", "a", "b"]})).await;
    assert_eq!(
        (column(&found["items"], "value"), &found["items"][1]),
        (json!(["B", null, "A", "B"]), &Value::Null)
    );
    assert_eq!(ext.call("getMany", json!({"keys": []})).await["items"], json!([]));
    ok(ext.call("getMany", json!({"keys": vec!["a"; 100]})).await);
    invalid(ext.call("getMany", json!({"keys": vec!["a"; 101]})).await, "keys");
}
