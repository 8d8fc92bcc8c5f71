//! A field of a request is read or refused, unless it cannot change what the call does.

use super::rest::*;
use crate::support::{server::*, *};

const OPERATIONS: &str =
    "put get patch increment bulkPut commit getMany list query changes usage delete deleteRange";

/// A request for `operation` that succeeds while the key `k` exists.
fn plain(operation: &str) -> Value {
    let fields = match operation {
        "bulkPut" => json!({"items": [{"key": "k", "value": 2}]}),
        "commit" => {
            json!({"mutations": [{"type": "put", "namespace": "data", "key": "k", "value": 2}]})
        }
        "getMany" => json!({"keys": ["k"]}),
        "query" => json!({"index": "by-v"}),
        "deleteRange" => json!({"keyPrefix": ""}),
        "list" | "changes" | "usage" => json!({}),
        _ => json!({"key": "k", "value": 2, "by": 1, "patch": 2}),
    };
    merged(json!({"operation": operation, "namespace": "data"}), fields)
}

async fn with_one_record(db: &Db) -> Ext {
    let ext = Ext::of(db, Door::Rest, &Folder::indexed(None)).await;
    ok(ext.put("k", 1).await);
    ext
}

#[tokio::test]
async fn each_unknown_field_is_refused_with_the_known_ones() {
    let ext = with_one_record(&Db::sqlite()).await;
    let library = Ext { door: Door::Library, ..ext.clone() };
    let unknown = json!({
        "retentionSeconds": 60, "if_revision": 9, "revision": 9, "nx": false, "where": "",
        "options": {}, "ttlExpiresAt": "2030-01-01T00:00:00Z",
    });
    for (operations, fields) in [
        (OPERATIONS, unknown),
        ("patch bulkPut commit deleteRange", json!({"ttlSeconds": 60, "metadata": {"a": 1}})),
        ("bulkPut commit getMany list query changes usage deleteRange", json!({"ifRevision": 9})),
        ("changes query delete", json!({"keyPrefix": "a", "metadataFilter": {"a": 1}})),
        ("list query changes deleteRange", json!({"keys": ["a"], "value": 1})),
        ("put commit", json!({"items": [1]})),
        ("deleteRange", json!({"reverse": true})),
    ] {
        for operation in operations.split(' ') {
            for (name, value) in fields.as_object().unwrap() {
                let request = merged(plain(operation), json!({name: value}));
                invalid(library.call(operation, request.clone()).await, name);
                invalid(ext.call(operation, request).await, name);
            }
        }
    }
    for operation in ["list", "query", "changes", "deleteRange"] {
        let request = internal(&ext, merged(plain(operation), json!({"key": "acme"})));
        invalid(send(request).await.1, "key");
    }
    let answer = ext.put_with("k", json!({"ttl": 60})).await;
    mentions(&answer["error"]["message"], &["ttl", "value, metadata, ttlSeconds, ifRevision"]);

    let put = json!({"namespace": "data", "key": "k", "value": 2, "ifRevision": 1});
    for (operation, list, kind, name, value) in [
        ("bulkPut", "items", json!("put"), "retention", json!(60)),
        ("bulkPut", "items", json!("put"), "namespace", json!("other")),
        ("bulkPut", "items", json!("put"), "type", json!("delete")),
        ("commit", "mutations", json!("put"), "retention", json!(60)),
        ("commit", "mutations", json!("patch"), "ttlSeconds", json!(60)),
        ("commit", "mutations", json!("delete"), "metadata", json!({})),
        ("commit", "checks", json!(null), "retention", json!(60)),
    ] {
        let item = merged(merged(put.clone(), json!({"type": kind})), json!({name: value}));
        invalid(ext.call(operation, json!({list: [item]})).await, &format!("{list}[0].{name}"));
    }
    assert_eq!(ext.get("k").await["revision"], 1);
}

#[tokio::test]
async fn a_field_in_the_wrong_part_is_told_where_it_belongs() {
    let ext = with_one_record(&Db::sqlite()).await;
    let [put, bulk, commit] = &["put", "bulkPut", "commit"].map(|it| plain(it).to_string());
    let (record, date) = ("PUT data/records/k", "Sat, 01 Jan 2000 00:00:00 GMT");
    let (batch, stream) = ("POST data/records", ("accept", "text/event-stream"));
    let server = &ext.rest.as_ref().unwrap().0;
    let with_query = |query: &str| {
        let path = format!("/api/internal/ext-storage/install/{}?{query}", ext.id);
        server.as_runner("POST", &path).body(put.to_owned())
    };
    let cases = [
        (rest(&ext, batch, &[("if-revision-match", "9")], bulk), "ifRevision", "one record"),
        (rest(&ext, batch, &[("if-none-match", "*")], bulk), "ifRevision", "one record"),
        (internal(&ext, commit).header("if-match", "*"), "ifRevision", "one record"),
        (rest(&ext, record, &[("if-unmodified-since", date)], put), "ifRevision", "If-Match"),
        (rest(&ext, "POST commit", &[], commit), "namespace", "mutations"),
        (rest(&ext, "POST data/records?ifRevision=9", &[], bulk), "ifRevision", "items"),
        (rest(&ext, "PUT data/records/k?ttlSeconds=60", &[], put), "ttlSeconds", "in the body"),
        (rest(&ext, "PUT data/records/k?nx", &[], put), "nx", "in the body"),
        (with_query("expiration_ttl=60"), "expiration_ttl", "in the body"),
        (rest(&ext, "DELETE data/records/k", &[], r#"{"cas":9}"#), "cas", "query string"),
        (rest(&ext, "DELETE data/records/k", &[], put), "operation", "query string"),
        (rest(&ext, "GET data/records", &[], r#"{"keyPrefix":"a"}"#), "keyPrefix", "query string"),
        (rest(&ext, "GET data/records?key=a", &[], ""), "key", "keyPrefix"),
        (rest(&ext, "GET data/records?namespace=other", &[], ""), "namespace", "keyPrefix"),
        (rest(&ext, "GET data/changes?prefix=a", &[stream], ""), "prefix", "resumeToken"),
        (rest(&ext, "GET data/changes", &[("last-event-id", "a")], ""), "resumeToken", "stream"),
    ];
    for (case, (request, field, words)) in cases.into_iter().enumerate() {
        let (status, answer) = send(request).await;
        assert_eq!(status, 400, "case {case}");
        mentions(&answer["error"]["message"], &[words]);
        invalid(answer, field);
    }
    assert_eq!(send(with_query("ifRevision=9")).await.0, 409);
    assert_eq!(ext.get("k").await["revision"], 1);
}

#[tokio::test]
async fn what_asks_for_nothing_is_ignored() {
    let ext = with_one_record(&Db::sqlite()).await;
    let idle = json!({
        "schemaVersion": 2, "requestId": "r", "ttl": null, "ifRevision": null, "ttlSeconds": null,
    });
    let headers = [("x-revision", "3d7d2a2"), ("x-ttl", "60"), ("if-modified-since", "0")];
    for operation in OPERATIONS.split(' ') {
        let request = internal(&ext, merged(plain(operation), idle.clone()));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        ok(send(request).await.1);
    }
    ok(ext.put("k", 1).await);
    let envelope = json!({"key": "k", "keys": ["k"], "value": 1, "ttlSeconds": 60});
    ok(ext.call("getMany", envelope.clone()).await);
    let record = ok(ext.call("get", envelope).await);
    ok(send(rest(&ext, "PUT other/records/copy", &[], &record.to_string())).await.1);
    ok(ext.call("bulkPut", json!({"namespace": "other", "items": [record]})).await);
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
