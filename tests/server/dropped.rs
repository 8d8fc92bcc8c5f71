//! A guard, an expiry or a filter is honoured or refused, wherever it is put and whatever it is called.

use super::rest::*;
use crate::support::{server::*, *};

/// A request for `operation` that succeeds while the key `k` exists.
fn plain(operation: &str) -> Value {
    let fields = match operation {
        "bulkPut" => json!({"items": [{"key": "k", "value": 2}]}),
        "commit" => {
            json!({"mutations": [{"type": "put", "namespace": "data", "key": "k", "value": 2}]})
        }
        "getMany" => json!({"keys": ["k"]}),
        "list" | "changes" | "usage" => json!({}),
        _ => json!({"key": "k", "value": 2, "by": 1, "patch": 2}),
    };
    merged(json!({"operation": operation, "namespace": "data"}), fields)
}

async fn with_one_record(door: Door) -> Ext {
    let ext = Ext::new(&Db::sqlite(), door).await;
    ok(ext.put("k", 1).await);
    ext
}

/// Each member of `wishes` is sent by itself, with each of the operations.
async fn each_is_refused(ext: &Ext, operations: &str, field: &str, wishes: Value) {
    for operation in operations.split(' ') {
        for (name, value) in wishes.as_object().unwrap() {
            let answer = ext.call(operation, merged(plain(operation), json!({name: value}))).await;
            assert_eq!(
                answer["error"]["details"]["field"], field,
                "{name} on {operation}: {answer}"
            );
            mentions(&answer["error"]["message"], &[field, "belongs"]);
        }
    }
}

#[tokio::test]
async fn other_stores_names_are_refused_with_ours() {
    for door in [Door::Library, Door::Rest] {
        let ext = with_one_record(door).await;
        let guards = json!({
            "if_revision": 9, "ifRevison": 9, "ifMatch": "9", "ifNotExists": true, "expectedRevision": 9,
            "revision": 9, "_rev": "9-a", "version": 9, "etag": "9", "versionstamp": "00ab", "NX": true,
            "keyPolicy": "FAIL_IF_EXISTS", "ConditionExpression": "attribute_not_exists(k)", "cas": 0,
            "prevExist": false, "mod_revision": 9, "overwrite": false, "ModifyIndex": 9,
        });
        each_is_refused(&ext, "put get delete patch increment bulkPut", "ifRevision", guards).await;
        let expiries = json!({
            "ttl": 60, "TTL": "60s", "ttl_seconds": 60, "ttlSecs": 60, "tllSeconds": 60, "expirationTtl": 60,
            "expiration": 1_900_000_000, "expireIn": 60_000, "expires_at": "2030-01-01", "EX": 60, "pxat": 1,
            "ttlExpiresAt": "2030-01-01T00:00:00Z", "lease": 7, "timeToLive": 60, "keepTtl": true,
        });
        each_is_refused(&ext, "put patch increment bulkPut commit delete", "ttlSeconds", expiries)
            .await;
        let rest = [
            ("patch bulkPut commit", "ttlSeconds", json!({"ttlSeconds": 60})),
            ("bulkPut commit getMany list changes usage", "ifRevision", json!({"ifRevision": 9})),
            (
                "put bulkPut",
                "ifRevision",
                json!({"checks": [1], "versionstamp": null, "options": {"nx": true}}),
            ),
            ("put", "ttlSeconds", json!({"options": {"ttl": {"value": 1, "unit": "DAYS"}}})),
            ("increment", "ifRevision", json!({"max": 10})),
            (
                "commit",
                "checks",
                json!({"check": [1], "chekcs": [1], "compare": [1], "conditions": [1]}),
            ),
            ("commit", "mutations", json!({"mutation": [1], "ops": [1]})),
            ("patch increment bulkPut commit", "metadata", json!({"metadata": {"a": 1}})),
            (
                "list changes delete getMany",
                "keyPrefix",
                json!({"prefix": "a", "key_prefix": "a", "beginsWith": "a"}),
            ),
            (
                "list",
                "keyPrefix",
                json!({"match": "a*", "KeyConditionExpression": "x", "keyPrefx": "a"}),
            ),
            ("changes delete", "keyPrefix", json!({"keyPrefix": "a"})),
            ("list", "startKey", json!({"start": "a", "from": "a", "start_key": "a"})),
            ("list", "endKey", json!({"end": "a", "range_end": "a"})),
            (
                "list changes",
                "metadataFilter",
                json!({"filter": "a", "where": "a", "FilterExpression": "a", "metadata": {"a": 1}}),
            ),
            (
                "list",
                "cursor",
                json!({"nextCursor": "a", "ExclusiveStartKey": "a", "offset": 5, "resumeToken": "a"}),
            ),
            ("changes", "resumeToken", json!({"cursor": "a", "since": "a", "resume_token": "a"})),
            ("list", "limit", json!({"pageSize": 5, "Limit": 5, "count": 5})),
            ("list", "reverse", json!({"order": "desc", "ScanIndexForward": false})),
        ];
        for (operations, field, wishes) in rest {
            each_is_refused(&ext, operations, field, wishes).await;
        }
        let item = |more| {
            merged(
                json!({"type": "put", "namespace": "data", "key": "k", "value": 2, "patch": 2}),
                more,
            )
        };
        let check = item(json!({"ifRevision": 1, "ttl": 60}));
        let items = [
            ("bulkPut", "items", item(json!({"expiration_ttl": 60})), "ttlSeconds"),
            ("commit", "mutations", item(json!({"expireIn": 60})), "ttlSeconds"),
            ("commit", "mutations", item(json!({"type": "patch", "ttlSeconds": 60})), "ttlSeconds"),
            ("commit", "mutations", item(json!({"type": "delete", "revision": 9})), "ifRevision"),
            ("commit", "checks", item(json!({"versionstamp": null})), "ifRevision"),
            ("commit", "checks", check, "ttlSeconds"),
        ];
        for (operation, list, item, field) in items {
            let answer = ext.call(operation, json!({list: [item]})).await;
            mentions(&answer["error"]["message"], &[&format!("{list}[0]")]);
            invalid(answer, field);
        }
        assert_eq!(ext.get("k").await["revision"], 1);
    }
}

#[tokio::test]
async fn a_field_in_the_wrong_part_is_told_where_it_belongs() {
    let ext = with_one_record(Door::Rest).await;
    let (put, bulk, commit) =
        (&*plain("put").to_string(), &*plain("bulkPut").to_string(), &*plain("commit").to_string());
    let (record, date) = ("PUT data/records/k", "Sat, 01 Jan 2000 00:00:00 GMT");
    let stream = ("accept", "text/event-stream");
    let server = &ext.rest.as_ref().unwrap().0;
    let with_query = |query: &str| {
        let path = format!("/api/internal/ext-storage/install/{}?{query}", ext.id);
        server.as_runner("POST", &path).body(put.to_owned())
    };
    let cases = [
        (
            rest(&ext, "POST data/records", &[("if-revision-match", "9")], bulk),
            "ifRevision",
            "each of the items",
        ),
        (
            rest(&ext, "POST data/records", &[("if-none-match", "*")], bulk),
            "ifRevision",
            "each of the items",
        ),
        (
            rest(&ext, "POST data/records?ifRevision=9", &[], bulk),
            "ifRevision",
            "each of the items",
        ),
        (
            rest(&ext, "POST data/records?ttlSeconds=60", &[], bulk),
            "ttlSeconds",
            "each of the items",
        ),
        (rest(&ext, "POST commit", &[("if-match", r#""9""#)], commit), "ifRevision", "checks"),
        (internal(&ext, bulk).header("if-revision-match", "9"), "ifRevision", "each of the items"),
        (
            rest(&ext, "GET data/records", &[("if-match", r#""9""#)], ""),
            "ifRevision",
            "not to list",
        ),
        (rest(&ext, record, &[("if-revision", "9")], put), "ifRevision", "in the body"),
        (rest(&ext, record, &[("if-unmodified-since", date)], put), "ifRevision", "in the body"),
        (rest(&ext, record, &[("x-ttl", "60")], put), "ttlSeconds", "in the body"),
        (rest(&ext, record, &[("expires", date)], put), "ttlSeconds", "in the body"),
        (rest(&ext, "PUT data/records/k?ttlSeconds=60", &[], put), "ttlSeconds", "in the body"),
        (rest(&ext, "PUT data/records/k?nx", &[], put), "ifRevision", "in the body"),
        (rest(&ext, "PUT data/records/k?options[ttl]=60", &[], put), "ttlSeconds", "in the body"),
        (with_query("expiration_ttl=60"), "ttlSeconds", "in the body"),
        (rest(&ext, "DELETE data/records/k", &[], r#"{"cas":9}"#), "ifRevision", "query string"),
        (rest(&ext, "GET data/records", &[], r#"{"keyPrefix":"a"}"#), "keyPrefix", "query string"),
        (rest(&ext, "GET data/records", &[("x-key-prefix", "a")], ""), "keyPrefix", "query string"),
        (rest(&ext, "GET data/records?key=a", &[], ""), "keyPrefix", "query string"),
        (
            rest(&ext, "GET data/records?metadata.status=open", &[], ""),
            "metadataFilter",
            "query string",
        ),
        (rest(&ext, "GET data/changes?prefix=a", &[stream], ""), "keyPrefix", "not to changes"),
        (
            rest(&ext, "GET data/changes", &[("last-event-id", "a")], ""),
            "resumeToken",
            "event-stream",
        ),
    ];
    for (case, (request, field, words)) in cases.into_iter().enumerate() {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), 400, "case {case}");
        let answer: Value = response.json().await.unwrap();
        mentions(&answer["error"]["message"], &[words]);
        invalid(answer, field);
    }
    assert_eq!(send(with_query("ifRevision=9")).await.0, 409);
    assert_eq!(ext.get("k").await["revision"], 1);
}

#[tokio::test]
async fn what_asks_for_nothing_is_ignored() {
    let ext = with_one_record(Door::Rest).await;
    let idle = json!({
        "schemaVersion": 2, "apiVersion": 1, "version": "1.2.0", "requestId": "r", "ttl": null, "nx": false,
        "ifRevision": null, "ttlSeconds": null, "cursor": null, "checks": [], "cacheTtl": 60, "preview": true,
        "context": {"version": 3, "start": 1}, "options": {"consistency": "strong"},
    });
    let headers = [
        ("x-forwarded-prefix", "/a"),
        ("x-forwarded-for", "192.0.2.1"),
        ("from", "a@example.com"),
        ("x-api-version", "2"),
        ("x-version", "2"),
        ("cache-control", "max-age=0"),
        ("expires", "0"),
        ("x-envoy-expected-rq-timeout-ms", "15000"),
        ("prefer", "return=minimal"),
        ("range", "bytes=0-"),
    ];
    for operation in
        "put get patch increment bulkPut commit getMany list changes usage delete".split(' ')
    {
        let request = internal(&ext, merged(plain(operation), idle.clone()));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        ok(send(request).await.1);
    }
    ok(ext.put("k", 1).await);
    let read = rest(&ext, "GET data/records/k?_=1", &[("if-modified-since", "0")], "");
    let record = ok(send(read).await.1);
    ok(ext.call("put", merged(record.clone(), json!({"key": "copy"}))).await);
    ok(ext.call("bulkPut", json!({"items": [record]})).await);

    let crowd = |count| (0..count).map(|n| (format!("x{n}"), json!(1))).collect();
    ok(ext.put_with("k", Value::Object(crowd(2000))).await);
    invalid(ext.put_with("k", Value::Object(crowd(2001))).await, "body");
}

#[tokio::test]
async fn a_whole_number_may_have_a_fraction_or_an_exponent() {
    let ext = Ext::new(&Db::sqlite(), Door::Rest).await;
    let call = async |operation: &str, fields: &str| -> Value {
        let request = format!(r#"{{"operation":"{operation}","namespace":"data",{fields}}}"#);
        serde_json::from_str(&ext.raw(&request).await).unwrap()
    };
    let put = ok(call("put", r#""key":"k","value":0,"ttlSeconds":90.0,"ifRevision":-0.0"#).await);
    let time = |name: &str| put[name].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert_eq!(time("ttlExpiresAt").as_millisecond() - time("createdAt").as_millisecond(), 90_000);
    let added = call(
        "increment",
        r#""key":"k","by":-9007199254740993.0,"ifRevision":1.0,"ttlSeconds":9e1"#,
    )
    .await;
    assert_eq!(added["value"], -9_007_199_254_740_993_i64);
    ok(call("patch", r#""key":"k","patch":1,"ifRevision":20e-1"#).await);
    ok(call("bulkPut", r#""items":[{"key":"k","value":1,"ttlSeconds":6E+1,"ifRevision":3.00}]"#)
        .await);
    let place = r#""namespace":"data","key":"k","ifRevision":4.0"#;
    let commit = format!(
        r#""checks":[{{{place}}}],"mutations":[{{{place},"type":"increment","by":2.0,"ttlSeconds":60.0}}]"#
    );
    assert_eq!(call("commit", &commit).await["results"][0]["value"], 3);
    ok(send(rest(&ext, "GET data/records/k", &[("if-revision-match", "5.0")], "")).await.1);
    ext.cli("storage put ID data other 1 --ttl-seconds 90.0 --if-revision 0.0").await;
    assert_eq!(
        column(&ext.cli("storage list ID data --limit 1.0").await["items"], "key"),
        json!(["k"])
    );
    for operation in ["list", "changes"] {
        assert_eq!(column(&call(operation, r#""limit":1.0"#).await["items"], "key"), json!(["k"]));
    }
    for bad in ["90.5", "90.00000000000000000001", "1e400", "-90.0", "\"90\"", "true", "[90]"] {
        invalid(
            call("put", &format!(r#""key":"k","value":0,"ttlSeconds":{bad}"#)).await,
            "ttlSeconds",
        );
    }
    invalid(call("increment", r#""key":"k","by":9223372036854775808.0"#).await, "by");
    ok(call("delete", r#""key":"k","ifRevision":5.0"#).await);
}

#[tokio::test]
async fn an_empty_filter_asks_for_nothing() {
    for door in [Door::Library, Door::Rest] {
        let ext = with_one_record(door).await;
        assert_eq!(ext.keys(json!({"prefix": ""})).await, json!(["k"]));
        invalid(ext.put_with("k", json!({"etag": ""})).await, "ifRevision");
    }
}
