//! A request is refused at its bound, without reading on.

use super::rest::*;
use crate::support::{server::*, *};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Each list of a storage call, too long, and ending in an item whose key is `last`.
fn long_lists(last: Value) -> [(&'static str, &'static str, Value); 5] {
    let list = |item: fn(Value) -> Value| {
        (0..150).map(|n| json!(n.to_string())).chain([last.clone()]).map(item).collect::<Value>()
    };
    let put = |key| json!({"type": "put", "namespace": "data", "key": key, "value": 1});
    let check = |key| json!({"namespace": "data", "key": key, "ifRevision": 0});
    [
        ("getMany", "keys", json!({"keys": list(|key| key)})),
        ("query", "equals", json!({"index": "by-v", "equals": list(|key| key)})),
        ("bulkPut", "items", json!({"items": list(put)})),
        ("commit", "mutations", json!({"mutations": list(put)})),
        ("commit", "checks", json!({"checks": list(check)})),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn no_item_past_a_lists_bound_is_read() {
    for (door, unreadable) in
        [(Door::Library, json!(5)), (Door::Rest, json!(5)), (Door::Guest, json!("<unreadable>"))]
    {
        let ext = Ext::with_probe(&Db::sqlite(), door, Folder::indexed).await;
        for (operation, list, fields) in long_lists(unreadable) {
            invalid(ext.call(operation, fields).await, list);
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_refusal_takes_little_more_memory_than_the_body() {
    let ext = Ext::of(&Db::sqlite(), Door::Rest, &Folder::indexed(None)).await;
    let server = &ext.rest.as_ref().unwrap().0;
    let (zeros, texts) = ("0,".repeat(1_900_000), r#""a","#.repeat(900_000));
    let members: String = (0..300_000).map(|n| format!(r#""{n:x}":"","#)).collect();
    let query = |rest_of_it: String| {
        rest(&ext, "POST data/query", &[], &format!(r#"{{"index":"by-v",{rest_of_it}}}"#))
    };
    let execute = |fields: String| server.execute(ext.tenant).body(format!("{{{fields}}}"));
    let get = format!(r#"{{"operation":"getMany","namespace":"data","keys":[{texts}"a"]}}"#);
    ok(ext.put("k", 1).await);
    let before = server.status("VmHWM");
    for (request, field) in [
        (query(format!(r#""equals":[{zeros}0]"#)), "equals"),
        (query(format!(r#""equals":[{zeros}]"#)), "body"),
        (query(format!(r#"{members}"a":null"#)), "body"),
        (internal(&ext, get), "keys"),
        (execute(format!(r#""providers":[{texts}"a"]"#)), "providers"),
        (execute(format!(r#""http":{{"headers":{{{members}"a":""}}}}"#)), "http.headers"),
        (execute(format!(r#""http":{{"query":{{{members}"a":""}}}}"#)), "http.query"),
        (execute(format!(r#"{members}"a":"""#)), "body"),
    ] {
        let answer = send(request).await.1;
        let grown = server.status("VmHWM").saturating_sub(before);
        assert!(grown < 40 << 10, "refusing {field} took {grown} KiB");
        invalid(answer, field);
    }
}

#[tokio::test]
async fn the_admin_api_counts_its_lists_too() {
    let (ext, words) = (Ext::new(&Db::sqlite(), Door::Rest).await, vec!["read"; 1000]);
    let server = &ext.rest.as_ref().unwrap().0;
    for (route, list) in [("tokens", "access"), ("origins/grant", "origins")] {
        let url = format!("http://{}/api/admin/installs/{}/{route}", server.admin, ext.id);
        let request = server.client.post(url).bearer_auth(ADMIN_TOKEN);
        let answer = send(request.json(&json!({list: words}))).await.1;
        mentions(&answer, &["more than"]);
        invalid(answer, list);
    }
}

#[tokio::test]
async fn a_head_of_more_than_64_kib_is_refused() {
    let db = Db::sqlite();
    let server = Server::start(&db, "").await;
    for address in [&server.address, &server.admin] {
        for (bytes, is_refused) in [(65_536, false), (65_537, true), (80_000, true)] {
            let start = "GET /healthz HTTP/1.1\r\nconnection: close\r\nx-padding: ";
            let head = format!("{start}{}\r\n\r\n", "x".repeat(bytes - start.len() - 4));
            let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
            stream.write_all(head.as_bytes()).await.unwrap();
            let mut answer = String::new();
            stream.read_to_string(&mut answer).await.unwrap();
            assert_eq!(answer.starts_with("HTTP/1.1 431"), is_refused, "{bytes}: {answer}");
        }
    }
}
