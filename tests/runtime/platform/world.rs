//! Every function of `alga:extension`, from a compiled guest. Those for users are in `execute`.

use super::*;
use crate::support::{server::send, service::Service};

on_every_backend!(
    storage_keeps_bytes_as_the_platform_does,
    only_one_delete_of_a_key_succeeds,
    a_listing_is_whole,
    secrets_come_from_their_namespace,
    http_reaches_only_granted_origins,
    what_is_not_granted_or_not_ours_refuses
);

async fn storage_keeps_bytes_as_the_platform_does(db: Db) {
    let ext = install(&db, with_guest(&[STORAGE])).await;
    let steps = [
        (json!(["get", "data", "k"]), json!("!missing")),
        (json!(["put", "data", "k", [0, 255, 254], 0]), json!(1)),
        (json!(["get", "data", "k"]), json!(["data", "k", [0, 255, 254], 1])),
        (json!(["put", "data", "k", "stale", 0]), json!("!conflict")),
        (json!(["put", "data", "k", "hi", 1]), json!(2)),
        (json!(["put", "data", "empty", ""]), json!(1)),
        (json!(["get", "data", "empty"]), json!(["data", "empty", "", 1])),
        (json!(["delete", "data", "empty"]), json!(null)),
        (json!(["get", "data", "empty"]), json!("!missing")),
        (json!(["put", "data", "large", 49_149]), json!(1)),
        (json!(["put", "data", "large", 49_150]), json!("!internal")),
        (json!(["put", "data", "a/b", ""]), json!("!internal")),
    ];
    let (asked, expected): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    assert_eq!(calls(&ext, json!(asked)).await, json!(expected));
    let stored = ext.get("k").await;
    assert_eq!(
        (&stored["value"], &stored["metadata"]),
        (&json!("aGk="), &json!({"encoding": "base64-bytes"}))
    );

    let by_others = [
        (json!({"value": {"_bytes_b64": "aGk="}}), "hi"),
        (json!({"value": "aGk="}), "hi"),
        (json!({"value": "no base64"}), "no base64"),
        (json!({"value": {"n": [1]}}), r#"{"n":[1]}"#),
    ];
    for (fields, bytes) in by_others {
        ok(ext.put_with("other", fields).await);
        assert_eq!(calls(&ext, json!([["get", "data", "other"]])).await[0][2], bytes);
    }
    ok(ext.put_with("other", json!({"value": 1, "metadata": {"encoding": "base64-bytes"}})).await);
    ext.mask("k").await;
    ext.cli("quota set --install ID --max-keys 1").await;
    ext.cli("revoke ID --namespace closed --access write").await;
    let refusals = json!([
        ["get", "data", "other"],
        ["get", "data", "k"],
        ["put", "data", "new", ""],
        ["put", "closed", "k", ""]
    ]);
    assert_eq!(
        calls(&ext, refusals).await,
        json!(["!internal", "!internal", "!denied", "!denied"])
    );
}

async fn only_one_delete_of_a_key_succeeds(db: Db) {
    let ext = install(&db, with_guest(&[STORAGE])).await;
    let delete = json!([["delete", "data", "k"]]);
    assert_eq!(calls(&ext, delete.clone()).await, json!(["!conflict"]));
    ok(ext.put("k", 1).await);
    let mut said = together(3, async |_| calls(&ext, delete.clone()).await[0].to_string()).await;
    said.sort();
    assert_eq!(said, [r#""!conflict""#, r#""!conflict""#, "null"]);

    // The platform's own runner reads the answer of the internal endpoint.
    let (server, declaring) = (Server::start(&db, "").await, ext.sibling().await);
    let delete = async |ext: &Ext, guard: Value| {
        let call = json!({"operation": "delete", "namespace": "data", "key": "k"});
        send(server.internal(ext.id, merged(call, guard))).await
    };
    ok(ext.put("k", 1).await);
    assert_eq!(delete(&ext, json!({"ifRevision": 99})).await.0, 409);
    assert_eq!(delete(&ext, json!({})).await, (200, json!({"success": true})));
    for guard in [json!({}), json!({"ifRevision": 2})] {
        assert_eq!(delete(&ext, guard).await, (200, json!({"success": false})));
    }
    assert_eq!(delete(&declaring, json!({})).await.0, 204);
}

async fn a_listing_is_whole(db: Db) {
    let ext = install(&db, with_guest(&[STORAGE])).await;
    let keys: Vec<_> = (0..230).map(|n| format!("{n:03}")).collect();
    ext.put_all(&keys).await;
    let asked =
        json!([["list", "data"], ["list", "data", ""], ["list", "data", "227"], ["list", "none"]]);
    let entries: Vec<_> = keys.iter().map(|key| json!(["data", key, "1", 1])).collect();
    assert_eq!(calls(&ext, asked).await, json!([entries, entries, entries[228..], []]));
}

async fn secrets_come_from_their_namespace(db: Db) {
    let ext = install(&db, with_guest(&[SECRETS])).await;
    // Valid base64, which a secret must not be taken for.
    ext.cli("storage put ID secrets api aGk= --text").await;
    let asked = json!([
        ["secret", "api"],
        ["secret", "none"],
        ["secret", "a/b"],
        ["secrets"],
        ["get", "secrets", "api"]
    ]);
    assert_eq!(
        calls(&ext, asked).await,
        json!(["aGk=", "!missing", "!missing", ["api"], "!denied"])
    );
    ext.cli("revoke ID --namespace secrets --access read").await;
    let said = calls(&ext.elsewhere().await, json!([["secret", "api"], ["secrets"]])).await;
    assert_eq!(said, json!(["!denied", []]));

    let storing = ext.neighbour(&with_guest(&[SECRETS, STORAGE])).await;
    let said = calls(&storing, json!([["put", "secrets", "own", "mine"], ["secret", "own"]])).await;
    assert_eq!(said, json!([1, "mine"]));
}

async fn http_reaches_only_granted_origins(db: Db) {
    let (service, other) = (Service::plain().await, Service::plain().await);
    let (ext, origin) = (install(&db, with_guest(&[HTTP])).await, &service.origin);
    let without = ext.neighbour(&with_guest(&[])).await;
    for ext in [&ext, &without] {
        ext.cli(&format!("grant ID --origin {origin}")).await;
    }
    let flags = format!(
        "--timeout-ms 120000 --allow-private-origin {origin} --allow-private-origin {}",
        other.origin
    );
    let server = Server::start(&db, &flags).await;
    let asked = json!([
        ["fetch", "POST", format!("{origin}/echo?a b"), "hello"],
        ["fetch", "GET", format!("{origin}/redirect?{}", other.origin)],
        ["fetch", "GET", format!("{origin}/cut?10")],
        ["fetch", "GET", other.origin],
        ["fetch", "GET", "/relative"],
        ["fetch", "NO METHOD", origin],
        ["fetch", "GET", origin.replace("//", "//user:p%40ss@")],
    ]);
    let expected = json!([
        [200, "hello", null],
        [307, "", other.origin],
        "!transport",
        "!notallowed",
        "!invalidurl",
        "!internal",
        [200, "", null]
    ]);
    assert_eq!(send(server.invoke(ext.id, "/calls", &asked.to_string())).await.1, expected);
    assert_eq!(service.requests()[0].headers()["x-from"].as_bytes(), "güest".as_bytes());
    assert_eq!(service.requests().pop().unwrap().headers()["authorization"], "Basic dXNlcjpwQHNz");
    mentions(server.log(), &[&format!("alga-host grant {} --origin {}", ext.id, other.origin)]);

    let asked = json!([["fetch", "GET", origin]]);
    assert_eq!(
        send(server.invoke(without.id, "/calls", &asked.to_string())).await.1,
        json!(["!notallowed"])
    );
    // This host has no leave to call a private address.
    assert_eq!(calls(&ext.elsewhere().await, asked).await, json!(["!notallowed"]));
    assert_eq!((service.connections(), other.connections()), (4, 0));
}

async fn what_is_not_granted_or_not_ours_refuses(db: Db) {
    let business = [
        "cap:ui.proxy",
        "cap:scheduler.manage",
        "cap:invoice.manual.create",
        "cap:client.read",
        "cap:service.read",
    ];
    let ext = install(&db, with_guest(&business)).await;
    let storage =
        json!([["get", "d", "k"], ["put", "d", "k", ""], ["delete", "d", "k"], ["list", "d"]]);
    assert_eq!(calls(&ext, storage).await, json!(vec!["!denied"; 4]));
    let said =
        calls(&ext, json!([["secret", "k"], ["secrets"], ["user"], ["user-v2"], ["business"]]))
            .await;
    let (failed, closed) = (json!([false, true]), ["!notallowed"; 2]);
    let refusals = json!({
        "ui-proxy": ["!denied"], "invoicing": [failed], "clients": closed, "services": closed,
        "scheduler": ["!denied", "!denied", "!denied", failed, failed, failed],
    });
    assert_eq!(said, json!(["!denied", [], "!notavailable", "!notavailable", refusals]));
}

#[tokio::test]
async fn invoke_shows_the_context_and_a_bounded_log() {
    let ext = install(&Db::sqlite(), with_guest(&[])).await;
    let invoke = async |calls: &str| {
        ext.cli(&format!("invoke ID --method POST --path /calls --body {calls}")).await
    };
    let said = invoke(r#"[["log","hi"],["get","d","k"],["context"]]"#).await;
    let context = json!([said["requestId"], ext.tenant, "com.example.test", ext.id, "0.1.*"]);
    assert_eq!(said["body"], json!([null, "!denied", context]).to_string());
    assert_eq!(said["stdout"], "[info] hi\n");
    mentions(&said["stderr"], &["[warn] hi", "[error] hi", "[host] storage.get", STORAGE]);
    let flood = invoke(r#"[["log",1000000]]"#).await;
    assert!(flood.to_string().len() < 40_000);
    mentions(&flood["stdout"], &["more bytes dropped"]);
}

#[tokio::test]
async fn a_manifest_that_declares_namespaces_holds_such_a_guest_to_them() {
    let folder = Folder::standard(Some(&guest("platform")));
    let ext = install(&Db::sqlite(), folder).await;
    let asked = json!([
        ["put", "data", "k", ""],
        ["put", "readonly", "k", ""],
        ["put", "new", "k", ""],
        ["secret", "k"]
    ]);
    assert_eq!(calls(&ext, asked).await, json!([1, "!denied", "!denied", "!missing"]));
}
