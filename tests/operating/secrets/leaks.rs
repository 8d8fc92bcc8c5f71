//! A secret is found nowhere but in the answers to its own extension.

use super::*;
use crate::support::{
    database::SECRET_KEY,
    server::{ADMIN_TOKEN, send},
};
use std::sync::Arc;

/// Stored in a plain namespace, to show that each search can find something.
const PLAIN: &str = "a-plain-value-quince";
const NUMBER: i64 = 7_310_582_946_113;

#[tokio::test]
async fn a_secret_is_found_nowhere_on_sqlite() {
    let db = Db::sqlite();
    search_everywhere(&db, db.dir(), "alga.db-wal").await;
}

#[tokio::test]
async fn a_secret_is_found_nowhere_on_postgres() {
    let (cluster, db) = Db::own_postgres();
    search_everywhere(&db, &cluster.dir, "pg_wal/").await;
}

async fn search_everywhere(db: &Db, files: &Path, log_name: &str) {
    let namespaces = json!([
        {"name": "data", "secret": true}, {"name": "plain"},
        {"name": "typed", "secret": true, "schemaReference": "typed.json"},
    ]);
    let schema = json!({
        "properties": {"n": {"type": "integer"}, "deep": {"additionalProperties": {"type": "null"}}},
        "propertyNames": {"maxLength": 4},
        "additionalProperties": false,
    });
    let folder =
        Folder::new(namespaces, Some(&guest("probe"))).with("typed.json", schema.to_string());
    let ext = Ext::of(db, Door::Guest, &folder).await;
    let server = Arc::new(Server::start(db, "--log alga_host=trace").await);
    let rest = Some((server.clone(), ext.token("read,write").await));
    let token = Ext { door: Door::Rest, rest, ..ext.clone() };

    hold_past_expiry(&ext).await;
    ok(token.put("k", json!({SECRET: SECRET})).await);
    ok(server.call(ext.id, "patch", json!({"key": "k", "patch": {"more": SECRET}})).await);
    ok(ext.call("increment", json!({"key": "count", "by": NUMBER})).await);
    ok(ext.put_with("k", json!({"namespace": "plain", "value": PLAIN})).await);
    let stored = json!({SECRET: SECRET, "more": SECRET});
    assert_eq!(ext.get("k").await["value"], stored);
    assert_eq!(server.call(ext.id, "get", json!({"key": "k"})).await["value"], stored);

    let mut said = answers_to_others(&token, &server).await;
    said += &refusals_of_bad_values(&ext, &server).await;
    said += &what_commands_print(&ext).await;
    mentions(&said, &[PLAIN]);
    mentions(server.log(), &["storage call denied", "alga_host::calls"]);
    if db.backend == Backend::Postgres {
        db.sql("CHECKPOINT").await;
    }
    assert!(files_with(files, PLAIN).iter().any(|file| file.contains(log_name)));
    for hidden in [SECRET, &NUMBER.to_string(), SECRET_KEY] {
        assert!(!said.contains(hidden), "{hidden} is in: {said}");
        // The test's own folder has the server's log.
        assert_eq!([files_with(files, hidden), files_with(db.dir(), hidden)].concat(), [""; 0]);
    }
}

/// Makes every call with a token and as the console, and reads the other routes.
async fn answers_to_others(token: &Ext, server: &Server) -> String {
    let admin = |path: &str| format!("http://{}{path}", server.admin);
    let in_commit = |more| json!({"mutations": [merged(json!({"namespace": "data"}), more)]});
    let calls = [
        ("get", json!({"key": "k"}), "UNAUTHORIZED"),
        ("getMany", json!({"keys": ["k", "count"]}), "UNAUTHORIZED"),
        ("list", json!({"includeValues": true}), "UNAUTHORIZED"),
        ("increment", json!({"key": "count", "by": 0}), "UNAUTHORIZED"),
        ("patch", json!({"key": "k", "patch": {}}), "UNAUTHORIZED"),
        ("commit", in_commit(json!({"type": "patch", "key": "k", "patch": {}})), "UNAUTHORIZED"),
        (
            "commit",
            in_commit(json!({"type": "increment", "key": "count", "by": 0})),
            "UNAUTHORIZED",
        ),
        ("commit", in_commit(json!({"type": "put", "key": "c", "value": SECRET})), "OK"),
        ("bulkPut", json!({"items": [{"key": "b", "value": SECRET}]}), "OK"),
        ("put", json!({"key": "k", "value": SECRET, "ifRevision": 9}), "REVISION_MISMATCH"),
        ("put", json!({"key": "gone", "value": SECRET}), "OK"),
        ("delete", json!({"key": "gone"}), "OK"),
        ("list", json!({"includeMetadata": true}), "OK"),
        ("changes", json!({}), "OK"),
        ("usage", json!({}), "OK"),
        ("get", json!({"namespace": "plain", "key": "k"}), "OK"),
    ];
    let mut said = String::new();
    for (operation, fields, expected) in calls {
        let body = merged(json!({"operation": operation, "namespace": "data"}), fields.clone());
        let console = server.client.post(admin(&format!("/api/installs/{}/call", token.id)));
        let console = send(console.bearer_auth(ADMIN_TOKEN).json(&body)).await.1;
        for answer in [console, token.call(operation, fields).await] {
            assert_eq!(code(&answer), expected, "{body}: {answer}");
            said += &answer.to_string();
        }
    }
    assert_eq!(token.keys(json!({})).await, json!(["b", "c", "count", "k"]));
    let (tenant, install) =
        (format!("/api/tenants/{}", token.tenant), format!("/api/installs/{}", token.id));
    for path in ["/metrics", "/api/tenants", &tenant, &install] {
        let (status, answer) = send(server.client.get(admin(path)).bearer_auth(ADMIN_TOKEN)).await;
        assert_eq!(status, 200, "{path}");
        said += &answer.to_string();
    }
    said
}

/// Even the guest and the runner get errors that hold nothing of a value, since they log them.
async fn refusals_of_bad_values(guest: &Ext, server: &Server) -> String {
    let mut said = String::new();
    let values = [
        json!({"n": SECRET}).to_string(),
        json!({SECRET: 1}).to_string(),
        json!({"deep": {SECRET: 1}}).to_string(),
        format!(r#"{{"{SECRET}":1,"{SECRET}":2}}"#),
        json!(SECRET.repeat(4000)).to_string(),
    ];
    for value in values {
        let fields = format!(r#""key":"k","value":{value}"#);
        let put = format!(r#"{{"operation":"put","namespace":"typed",{fields}}}"#);
        let bulk =
            format!(r#"{{"operation":"bulkPut","namespace":"typed","items":[{{{fields}}}]}}"#);
        for request in [put, bulk] {
            let runner = send(server.internal(guest.id, &request)).await.1.to_string();
            for answer in [runner, guest.raw(&request).await] {
                mentions(&answer, &["VALIDATION_FAILED"]);
                said += &answer;
            }
        }
    }
    mentions(&said, &["is not of type", "/deep/*", "/additionalProperties"]);
    let unquoted =
        format!(r#"{{"operation":"put","namespace":"data","key":"k","value":{SECRET}}}"#);
    for answer in [
        send(server.internal(guest.id, unquoted)).await.1,
        server.call(guest.id, "increment", json!({"key": "k", "by": 1})).await,
        server.call(guest.id, "increment", json!({"key": "count", "by": i64::MAX})).await,
    ] {
        said += &answer.to_string();
        refused(answer, "VALIDATION_FAILED");
    }
    said
}

async fn what_commands_print(ext: &Ext) -> String {
    let stricter = json!([{"name": "data", "secret": true, "schemaReference": "null.json"}, {"name": "plain"}]);
    let stricter = Folder::new(stricter, Some(&guest("probe")))
        .with("null.json", r#"{"type": "null"}"#)
        .with("broken.jsonl", format!(r#"{{"namespace": "data", "key": "k", "value": {SECRET}}}"#))
        .with("stray.jsonl", SECRET);
    let lines = [
        ("storage get ID data k", "is secret"),
        ("storage get ID data k --ignore-grants", "is secret"),
        ("storage list ID data --values", "is secret"),
        ("storage list ID data --metadata", "count"),
        (&format!("upgrade ID {stricter}"), "rejects 4 records"),
        (&format!("import ID {stricter}/broken.jsonl"), "line 1"),
        (&format!("import ID {stricter}/stray.jsonl"), "line 1"),
        ("export ID --include-masked", r#""held":{"encrypted""#),
        ("tenant export TENANT --include-masked", PLAIN),
        ("audit ID", "increment"),
        ("secret status", "VALUES"),
        ("verify", "No differences"),
        ("secret --help", "ALGA_SECRET_KEYS"),
        ("serve --help", "--listen"),
    ];
    let mut said = format!("{:?}", ext.db.config());
    for (line, expected) in lines {
        let output = ext.db.output(&ext.fill(line)).await;
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        mentions(&printed, &[expected]);
        said += &printed;
    }
    said
}

on_every_backend!(a_copied_ciphertext_does_not_decrypt, a_value_that_looks_encrypted_is_a_value);

async fn a_copied_ciphertext_does_not_decrypt(db: Db) {
    let (ext, folder) = (Ext::secret(&db).await, Folder::standard(None).all_secret());
    let sibling = ext.sibling_of(&folder).await;
    let stranger = ext.neighbour(&folder).await;
    ok(ext.put("k", SECRET).await);
    let export = ext.printed("export ID").await;
    let line: Value = serde_json::from_str(export.lines().nth(1).unwrap()).unwrap();
    let ciphertext = line["encrypted"]["ciphertext"].as_str().unwrap();
    for (target, namespace, key) in [
        (&ext, "data", "other"),
        (&ext, "other", "k"),
        (&sibling, "data", "k"),
        (&stranger, "data", "k"),
    ] {
        let place = json!({"namespace": namespace, "key": key});
        ok(target.call("put", merged(place.clone(), json!({"value": SECRET}))).await);
        let tenant = db.of(target.tenant);
        let copy = format!("UPDATE alga.records SET value = '{ciphertext}' WHERE {tenant}");
        db.sql(&format!("{}; {copy}; COMMIT", db.lock(target.tenant))).await;
        let details = refused(target.call("get", place.clone()).await, "INTERNAL_ERROR");
        assert_eq!(details["reason"], "undecryptable");
        mentions(target.try_cli("verify --tenant TENANT").await, &["does not decrypt"]);
        // Nothing can read it, so nothing is lost by replacing it.
        ok(target.call("put", merged(place.clone(), json!({"value": 1}))).await);
        ok(target.call("delete", place).await);
    }
    assert_eq!(ext.get("k").await["value"], SECRET);

    let tenant = db.of(ext.tenant);
    let plant = format!("UPDATE alga.records SET value = '{}' WHERE {tenant}", json!(SECRET));
    db.sql(&format!("{}; {plant}; COMMIT", db.lock(ext.tenant))).await;
    mentions(ext.get("k").await, &["INTERNAL_ERROR", "is not encrypted"]);
    mentions(ext.try_cli("verify --tenant TENANT").await, &["does not decrypt"]);
    ok(ext.delete("k").await);
    ext.verify().await;
}

async fn a_value_that_looks_encrypted_is_a_value(db: Db) {
    let secret = Ext::secret(&db).await;
    ok(secret.put("k", SECRET).await);
    let export = secret.printed("export ID").await;
    let line: Value = serde_json::from_str(export.lines().nth(1).unwrap()).unwrap();
    for ext in [secret.sibling().await, secret] {
        for value in [&line["encrypted"], &line["encrypted"]["ciphertext"]] {
            ok(ext.put("k", value.clone()).await);
            assert_eq!(&ext.get("k").await["value"], value);
        }
        let bare = line["encrypted"]["ciphertext"].as_str().unwrap();
        mentions(ext.try_cli(&format!("storage put ID data k {bare}")).await, &["not valid JSON"]);
        ext.verify().await;
    }
}
