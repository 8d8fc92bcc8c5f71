//! What `query` and `deleteRange` add to the HTTP doors and the command line.

use super::rest::*;
use crate::support::{server::*, *};

/// Records `a` to `c`, whose `v` is -1, 0 and 1.
async fn with_three_records() -> Ext {
    let ext = Ext::of(&Db::sqlite(), Door::Rest, &Folder::indexed(None)).await;
    for (key, v) in [("a", -1), ("b", 0), ("c", 1)] {
        ok(ext.put(key, json!({"v": v, "customer": "acme", "due": key})).await);
    }
    ext
}

#[tokio::test]
async fn both_routes_answer_alike_within_a_tokens_access() {
    let ext = with_three_records().await;
    let query = json!({"operation": "query", "namespace": "data", "index": "by-v", "from": 0});
    let answer = send(internal(&ext, &query)).await;
    assert_eq!(column(&answer.1["items"], "key"), json!(["b", "c"]));
    assert_eq!(send(rest(&ext, "POST data/query", &[], &query.to_string())).await, answer);

    for key in ["query", "delete-range"] {
        ok(ext.put(key, 1).await);
        assert_eq!(ext.get(key).await["key"], key);
    }
    let server = &ext.rest.as_ref().unwrap().0;
    for (access, may_query) in [("read", 200), ("write", 403)] {
        let token = ext.token(access).await;
        let post = async |route: &str, body: Value| {
            let path = format!("/api/ext-storage/install/{}/data/{route}", ext.id);
            send(server.request("POST", &path).bearer_auth(&token).json(&body)).await.0
        };
        assert_eq!(post("query", json!({"index": "by-v"})).await, may_query);
        assert_eq!(post("delete-range", json!({"keyPrefix": ""})).await, 403);
    }
    let removal = json!({
        "operation": "deleteRange", "namespace": "data", "endKey": "c", "limit": 1.0,
        "schemaVersion": 2, "key": null, "ifRevision": null, "cursor": null, "reverse": false,
    });
    assert_eq!(send(internal(&ext, removal)).await, (200, json!({"deleted": 1, "more": true})));
}

#[tokio::test]
async fn a_malformed_query_or_removal_is_refused() {
    let ext = with_three_records().await;
    for (fields, field) in [
        (json!({}), "index"),
        (json!({"index": "by-v", "equals": 1}), "equals"),
        (json!({"index": "by-v", "prefix": 1}), "prefix"),
    ] {
        invalid(ext.call("query", fields).await, field);
    }
    invalid(send(rest(&ext, "POST data/query?from=1", &[], r#"{"index":"by-v"}"#)).await.1, "from");
    let (all, no_headers): (_, Headers<'_>) = (r#"{"keyPrefix":""}"#, &[]);
    for (query, headers, field) in [
        ("?endKey=b", no_headers, "endKey"),
        ("?ifRevision=1", no_headers, "ifRevision"),
        ("?dry-run", no_headers, "dry-run"),
        ("", &[("if-match", r#""1""#)], "ifRevision"),
    ] {
        let request = rest(&ext, &format!("POST data/delete-range{query}"), headers, all);
        invalid(send(request).await.1, field);
    }
    let twice = r#"{"keyPrefix":"a","keyPrefix":""}"#;
    assert_eq!(send(rest(&ext, "POST data/delete-range", &[], twice)).await.0, 400);
    assert_eq!(ext.usage().await.0, 3);
}

#[tokio::test]
async fn the_command_line_queries() {
    let ext = with_three_records().await;
    for (key, v) in [("big", u64::MAX - 1), ("bigger", u64::MAX)] {
        ok(ext.put(key, json!({"v": v})).await);
    }
    let query = async |words: &str| ext.try_cli(&format!("storage query ID data {words}")).await;
    for (words, keys) in [
        ("by-v --from -1 --to 1 --reverse", json!(["b", "a"])),
        ("by-v --to null", json!([])),
        ("by-v --equals 18446744073709551615", json!(["bigger"])),
        (r#"by-due --equals "acme" --equals "b""#, json!(["b"])),
        (r#"by-due --equals ["acme","b"]"#, json!(["b"])),
        (r#"by-due --equals "acme" --prefix c"#, json!(["c"])),
    ] {
        assert_eq!(column(&query(words).await["items"], "key"), keys, "{words}");
    }
    let cursor = query("by-v --limit 4").await["nextCursor"].as_str().unwrap().to_owned();
    let rest = query(&format!("by-v --values --cursor {cursor}")).await;
    assert_eq!(column(&rest["items"], "value"), json!([{"v": u64::MAX}]));
    invalid(query("by-nothing").await, "index");
    mentions(&query("by-due --equals acme").await["error"]["message"], &["--equals", "quotes"]);

    ext.mask("a").await;
    let shown = ext.db.output(&ext.fill("storage query ID data by-v --limit 1 --values")).await;
    mentions(String::from_utf8_lossy(&shown.stdout), &[r#""v":0"#, "masked records", "--cursor"]);
}

#[tokio::test]
async fn the_command_line_deletes_a_range_to_its_end() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    ext.put_all(&Vec::from_iter((0..1200).map(|n| format!("k{n:04}")))).await;
    ext.put_all(&["a", "z"]).await;
    let delete =
        async |words: &str| ext.try_cli(&format!("storage delete-range ID data{words}")).await;
    for careless in ["", " --skip-masked", " --prefix=", " --start-key=", " --all --prefix a"] {
        invalid(delete(careless).await, "arguments");
    }
    ext.mask("k0600").await;
    let stopped = delete(" --prefix k").await;
    mentions(&stopped["error"]["message"], &["500 records were deleted"]);
    assert_eq!(refused(stopped, "MASKED")["deleted"], 500);
    assert_eq!(delete(" --start-key k --end-key z --skip-masked").await, json!({"deleted": 699}));
    assert_eq!(ext.keys(json!({"skipMasked": true})).await, json!(["a", "z"]));
    assert_eq!(delete(" --all --skip-masked").await, json!({"deleted": 2}));
    ext.verify().await;
}
