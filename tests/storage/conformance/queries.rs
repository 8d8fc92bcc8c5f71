use crate::support::*;

through_every_door!(
    of indexed;
    order_runs_across_types,
    equals_ranges_and_prefixes_hold_in_both_directions,
    a_bad_query_names_its_field,
    a_query_tells_nothing_of_a_masked_record,
    an_index_follows_every_write_and_expiry,
    a_unique_index_refuses_each_kind_of_write,
);

fn reversed(keys: &Value) -> Value {
    keys.as_array().unwrap().iter().rev().cloned().collect()
}

/// Checks a query forwards and backwards, in pages of one and of many.
async fn finds(ext: &Ext, query: Value, keys: Value) {
    for (more, keys) in [
        (json!({}), keys.clone()),
        (json!({"limit": 1}), keys.clone()),
        (json!({"limit": 2, "reverse": true}), reversed(&keys)),
    ] {
        let query = merged(query.clone(), more);
        assert_eq!(ext.matches(query.clone()).await, keys, "{query}");
    }
}

/// `fields` is JSON text, so that its numbers are sent as they are written.
async fn first_page(ext: &Ext, fields: &str) -> Value {
    let request = format!(r#"{{"operation":"query","namespace":"data","index":"by-v",{fields}}}"#);
    column(&ok(serde_json::from_str(&ext.raw(&request).await).unwrap())["items"], "key")
}

async fn order_runs_across_types(ext: Ext) {
    let ascending = r#"null false true -1e30 -9223372036854775808 -2.5 0 1e-7 2 10 9007199254740992
        9007199254740993 18446744073709551615 1e30 "" "10" "2" "B" "a" "a\u0000" "ab" "é" "\uffff" "😀""#;
    // The keys descend, so that they cannot be what gives the order.
    let mut keys = Vec::new();
    for (at, value) in ascending.split_whitespace().enumerate() {
        keys.push(format!("k{}", 99 - at));
        ok(ext.put_text("data", &keys[at], &format!(r#"{{"v":{value}}}"#)).await);
    }
    for (key, value) in
        [("absent", "{}"), ("array", r#"{"v":[1]}"#), ("object", r#"{"v":{}}"#), ("bare", "1")]
    {
        ok(ext.put_text("data", key, value).await);
    }
    finds(&ext, json!({"index": "by-v"}), json!(keys)).await;
    for (at, value) in ascending.split_whitespace().enumerate() {
        assert_eq!(first_page(&ext, &format!(r#""equals":[{value}]"#)).await, json!([keys[at]]));
        assert_eq!(first_page(&ext, &format!(r#""from":{value}"#)).await, json!(keys[at..]));
        assert_eq!(first_page(&ext, &format!(r#""to":{value}"#)).await, json!(keys[..at]));
    }
    // Equal values, however they are spelled, come in the order of their keys.
    ok(ext.put_text("data", "a", r#"{"v":2.0}"#).await);
    ok(ext.put_text("data", "z", r#"{"v":20e-1}"#).await);
    finds(&ext, json!({"index": "by-v", "equals": [2]}), json!(["a", keys[8], "z"])).await;
    assert_eq!(first_page(&ext, r#""equals":["\u0061b"]"#).await, json!([keys[20]]));
    assert_eq!(first_page(&ext, r#""equals":[-0.0]"#).await, json!([keys[6]]));
    assert_eq!(first_page(&ext, r#""equals":[9007199254740993.0]"#).await, json!([keys[11]]));
    ext.verify().await;
}

async fn equals_ranges_and_prefixes_hold_in_both_directions(ext: Ext) {
    for (key, customer, due) in [
        ("e", "acme", json!(7)),
        ("d", "acme", json!("2030-01-05")),
        ("b", "acme", json!("2030-01-20")),
        ("c", "acme", json!("2030-01-20")),
        ("a", "acme", json!("2030-02-01")),
        ("f", "acme inc", json!("2030-01-01")),
        ("g", "ac%", json!("2030-01-01")),
        ("undated", "acme", json!([])),
    ] {
        let value = json!({"customer": customer, "due": due});
        ok(ext.put_with(key, json!({"value": value, "metadata": {"of": key}})).await);
    }
    let of_acme = |more| merged(json!({"equals": ["acme"]}), more);
    for (query, keys) in [
        (json!({"equals": []}), "gedbcaf"),
        (json!({"equals": null, "prefix": null, "cursor": null}), "gedbcaf"),
        (json!({"equals": ["acm"]}), ""),
        (json!({"equals": ["acme", "2030-01-20"]}), "bc"),
        (json!({"prefix": "acme"}), "edbcaf"),
        (json!({"prefix": "ac%"}), "g"),
        (json!({"from": "acme", "to": "acme inc"}), "edbca"),
        (of_acme(json!({})), "edbca"),
        (of_acme(json!({"from": "2030-01-20"})), "bca"),
        (of_acme(json!({"to": "2030-01-20"})), "ed"),
        (of_acme(json!({"from": "2030-01-05", "to": "2030-02-01"})), "dbc"),
        (of_acme(json!({"from": "2030", "to": "2030"})), ""),
        (of_acme(json!({"prefix": "2030-01"})), "dbc"),
        (of_acme(json!({"prefix": "2030-01", "from": "2030-01-10"})), "bc"),
        (of_acme(json!({"prefix": ""})), "dbca"),
        (of_acme(json!({"prefix": "7"})), ""),
    ] {
        let keys = keys.chars().map(String::from).collect();
        finds(&ext, merged(json!({"index": "by-due"}), query), keys).await;
    }

    let query = of_acme(json!({"index": "by-due", "limit": 1}));
    let bare = ok(ext.call("query", query.clone()).await);
    assert!(bare["items"][0].get("value").is_none() && bare["items"][0].get("metadata").is_none());
    let whole = merged(query.clone(), json!({"includeValues": true, "includeMetadata": true}));
    assert_eq!(ext.call("query", whole).await["items"], json!([ext.get("e").await]));
    // The record that the cursor names is gone, and the next page still starts in the right place.
    ok(ext.delete("e").await);
    let next = merged(query, json!({"cursor": bare["nextCursor"], "limit": 2}));
    let next = ext.elsewhere().await.call("query", next).await;
    assert_eq!(column(&next["items"], "key"), json!(["d", "b"]));
}

async fn a_bad_query_names_its_field(ext: Ext) {
    for key in ["a", "b"] {
        ok(ext.put(key, json!({"v": key, "customer": "acme", "due": key})).await);
    }
    let good = json!({"index": "by-due", "equals": ["acme"], "limit": 1});
    let query = async |more: Value| ext.call("query", merged(good.clone(), more)).await;
    for (more, field) in [
        (json!({"index": "by-nothing"}), "index"),
        (json!({"index": ""}), "index"),
        (json!({"namespace": "other"}), "index"),
        (json!({"equals": [1, 2, 3]}), "equals"),
        (json!({"equals": [[1]]}), "equals"),
        (json!({"equals": ["acme", {}]}), "equals"),
        (json!({"from": [1]}), "from"),
        (json!({"to": {}}), "to"),
        (json!({"from": "2031", "to": "2030"}), "from"),
        (json!({"from": 10, "to": 9, "reverse": true}), "from"),
        (json!({"equals": ["acme", "a"], "from": 1}), "from"),
        (json!({"equals": ["acme", "a"], "to": 1}), "to"),
        (json!({"equals": ["acme", "a"], "prefix": "a"}), "prefix"),
        (json!({"limit": 0}), "limit"),
        (json!({"limit": 101}), "limit"),
    ] {
        let details = refused(query(more.clone()).await, "VALIDATION_FAILED");
        assert!(details["field"].as_str().unwrap().starts_with(field), "{more}: {details}");
    }

    let cursor = json!({"cursor": query(json!({})).await["nextCursor"]});
    assert_eq!(column(&query(cursor.clone()).await["items"], "key"), json!(["b"]));
    let of_a_listing = ext.call("list", json!({"limit": 1})).await["nextCursor"].clone();
    for change in [
        json!({"index": "by-v"}),
        json!({"equals": ["globex"]}),
        json!({"equals": []}),
        json!({"from": "a"}),
        json!({"to": "z"}),
        json!({"prefix": "a"}),
        json!({"reverse": true}),
        json!({"cursor": of_a_listing}),
        json!({"cursor": "nonsense"}),
        json!({"cursor": ""}),
    ] {
        invalid(query(merged(cursor.clone(), change)).await, "cursor");
    }
    invalid(ext.call("list", cursor.clone()).await, "cursor");
    let stranger = ext.neighbour(&Folder::indexed(None)).await;
    invalid(stranger.call("query", merged(good.clone(), cursor)).await, "cursor");
    assert_eq!(stranger.matches(good.clone()).await, json!([]));

    ok(query(json!({"namespace": "readonly", "index": "by-v"})).await);
    // Without the grant, the answer does not tell which indexes there are.
    for (namespace, index) in [("writeonly", "by-v"), ("writeonly", "none"), ("undeclared", "by-v")]
    {
        refused(query(json!({"namespace": namespace, "index": index})).await, "UNAUTHORIZED");
    }
}

async fn a_query_tells_nothing_of_a_masked_record(ext: Ext) {
    for (key, v) in [("a", 1), ("held", 7), ("z", 3)] {
        ok(ext.put(key, json!({"v": v})).await);
    }
    let query =
        async |more: Value| ok(ext.call("query", merged(json!({"index": "by-v"}), more)).await);
    assert_eq!(query(json!({})).await["masked"], false);
    let slug = ext.mask("held").await;

    let nothing = json!({"items": [], "nextCursor": null, "masked": true});
    for guess in [json!({"equals": [7]}), json!({"equals": [8]}), json!({"from": 4})] {
        assert_eq!(query(guess).await, nothing);
    }
    // Nor does it show in the size of a page, or in whether another follows.
    let last = query(json!({"limit": 2})).await;
    assert_eq!(
        (column(&last["items"], "key"), &last["nextCursor"]),
        (json!(["a", "z"]), &Value::Null)
    );
    let first = query(json!({"limit": 1, "reverse": true})).await;
    assert_eq!((column(&first["items"], "key"), &first["masked"]), (json!(["z"]), &json!(true)));
    assert_eq!(query(json!({"namespace": "readonly"})).await["masked"], false);

    ext.cli(&format!("mask withdraw {slug}")).await;
    let after = query(json!({"equals": [7]})).await;
    assert_eq!(
        (column(&after["items"], "key"), &after["masked"]),
        (json!(["held"]), &json!(false))
    );
    ext.verify().await;
}

async fn an_index_follows_every_write_and_expiry(ext: Ext) {
    let order = async || ext.matches(json!({"index": "by-v", "limit": 1})).await;
    let items = json!([{"key": "a", "value": {"v": 1}}, {"key": "b", "value": {"v": 2}}]);
    ok(ext.call("bulkPut", json!({"items": items})).await);
    ok(ext.put_with("brief", json!({"value": {"v": 3, "number": 1}, "ttlSeconds": 600})).await);
    ok(ext.call("patch", json!({"key": "a", "patch": {"v": 4}})).await);
    assert_eq!(order().await, json!(["b", "brief", "a"]));
    refused(
        ext.put_with("a", json!({"value": {"v": 0}, "ifRevision": 9})).await,
        "REVISION_MISMATCH",
    );
    refused(ext.put("a", json!({"v": "x".repeat(1025)})).await, "VALIDATION_FAILED");
    ok(ext.call("patch", json!({"key": "b", "patch": {"v": null}})).await);
    assert_eq!(order().await, json!(["brief", "a"]));

    ext.age(600_000).await;
    // The expired record's number is free at once, before anything has cleaned it up.
    ok(ext.put("heir", json!({"number": 1})).await);
    assert_eq!(order().await, json!(["a"]));
    assert_eq!(ext.matches(json!({"index": "by-number"})).await, json!(["heir"]));
    ok(ext.delete("a").await);
    assert_eq!(order().await, json!([]));
    ext.cli("sweep --tenant TENANT").await;
    ext.verify().await;
}

async fn a_unique_index_refuses_each_kind_of_write(ext: Ext) {
    let taken = |details: &Value, index: &str| {
        assert_eq!(
            (&details["reason"], &details["index"]),
            (&json!("unique"), &json!(index)),
            "{details}"
        );
    };
    let put = |key: &str, number: u64| json!({"type": "put", "namespace": "data", "key": key, "value": {"number": number}});
    let commit = async |mutations: Value| ext.call("commit", json!({"mutations": mutations})).await;
    let order = async || ext.matches(json!({"index": "by-number"})).await;
    ok(commit(json!([put("a", 1), put("b", 2)])).await);

    for answer in [
        ext.put("c", json!({"number": 1})).await,
        ext.put_text("data", "b", r#"{"number":1.0}"#).await,
        ext.call("patch", json!({"key": "b", "patch": {"number": 1}})).await,
    ] {
        taken(&refused(answer, "VALIDATION_FAILED"), "by-number");
    }
    for answer in [
        ext.call("bulkPut", json!({"items": [put("c", 3), put("d", 1)]})).await,
        ext.call("bulkPut", json!({"items": [put("c", 3), put("d", 3)]})).await,
        commit(json!([put("c", 3), put("b", 1)])).await,
        commit(json!([put("a", 5), put("b", 5)])).await,
    ] {
        taken(&refused(answer, "BULK_PARTIAL_FAILURE")["failures"][0]["details"], "by-number");
    }
    let add = async |key: &str| {
        ext.call("increment", json!({"namespace": "counters", "key": key, "by": 1})).await
    };
    ok(add("x").await);
    taken(&refused(add("y").await, "VALIDATION_FAILED"), "by-count");
    ok(add("x").await);
    ok(add("y").await);
    assert_eq!(order().await, json!(["a", "b"]));

    // A record is no duplicate of itself, and those that are left out of the index are none at all.
    ok(ext.put("a", json!({"number": 1, "note": "edited"})).await);
    for key in ["p", "q"] {
        ok(ext.put(key, json!({"number": [1]})).await);
    }
    ok(commit(json!([put("a", 2), put("b", 1)])).await);
    assert_eq!(order().await, json!(["b", "a"]));
    ok(commit(json!([put("c", 1), {"type": "delete", "namespace": "data", "key": "b"}])).await);
    assert_eq!(order().await, json!(["c", "a"]));

    let hosts = [ext.clone(), ext.elsewhere().await];
    let race =
        together(8, async |n| hosts[n % 2].put(&format!("r{n}"), json!({"number": 9})).await);
    assert_eq!(race.await.iter().filter(|answer| code(answer) == "OK").count(), 1);
    ext.verify().await;
}
