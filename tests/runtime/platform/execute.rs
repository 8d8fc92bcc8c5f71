//! `POST /v1/execute`.

use super::*;
use crate::support::{
    server::{RUNNER_TOKEN, send},
    service::Service,
};
use base64::{Engine, engine::general_purpose::STANDARD};

on_every_backend!(
    the_guest_gets_the_call_and_the_gateway_its_answer,
    only_the_named_install_runs_for_its_own_tenant,
    a_call_narrows_and_never_widens,
    an_envelopes_secrets_reach_no_log
);

const PATIENT: &str = "--timeout-ms 120000";

fn context(ext: &Ext) -> Value {
    json!({"tenant_id": ext.tenant, "install_id": ext.id, "extension_id": "registry-id", "content_hash": "sha256:00"})
}

fn posting(path: &str, body: Value) -> Value {
    json!({"http": {"method": "POST", "path": path, "body_b64": STANDARD.encode(body.to_string())}})
}

fn envelope(secrets: Value) -> Value {
    json!({"ciphertext_b64": STANDARD.encode(secrets.to_string()), "algorithm": "inline/base64"})
}

async fn execute(server: &Server, ext: &Ext, fields: Value) -> Value {
    let request =
        server.request("POST", "/v1/execute").header("x-runner-service-token", RUNNER_TOKEN);
    let request =
        request.header("x-alga-tenant", ext.tenant.to_string()).header("x-alga-extension", "e");
    let (status, answer) =
        send(request.json(&merged(json!({"context": context(ext)}), fields))).await;
    assert_eq!(status, 200, "{answer}");
    answer
}

fn body_of(answer: &Value) -> Value {
    assert_eq!((&answer["status"], &answer["error"]), (&json!(200), &Value::Null));
    serde_json::from_slice(&STANDARD.decode(answer["body_b64"].as_str().unwrap()).unwrap()).unwrap()
}

#[track_caller]
fn failed(answer: Value, status: u16, cause: &str) {
    assert_eq!(answer["status"], status, "{answer}");
    assert!(answer["error"].as_str().unwrap().starts_with("execute_failed"), "{answer}");
    mentions(&answer["error"], &[cause]);
}

async fn the_guest_gets_the_call_and_the_gateway_its_answer(db: Db) {
    let (ext, server) = (install(&db, with_guest(&[])).await, Server::start(&db, PATIENT).await);
    let headers = json!({"accept": "é", "cookie": "c", "x-runner-service-token": RUNNER_TOKEN});
    let http =
        json!({"method": "GET", "path": "/a b/é#", "query": {"q": "x y&z"}, "headers": headers});
    let ids = merged(context(&ext), json!({"request_id": "r 1", "version_id": "v1", "config": {}}));
    let answer = execute(&server, &ext, json!({"context": ids, "http": http, "more": 1})).await;
    assert_eq!(answer["headers"], json!({"x-guest": "plätform"}));
    let seen = json!({
        "method": "GET", "url": "/a b/é#?q=x+y%26z", "headers": {"accept": "é"}, "body": null,
        "context": ["r 1", ext.tenant, "registry-id", ext.id, "v1"],
    });
    assert_eq!(body_of(&answer), seen);
    let at = |path, body| json!({"http": {"method": "POST", "path": path, "body_b64": body}});
    assert_eq!(body_of(&execute(&server, &ext, at("/", "")).await)["body"], json!([]));
    let nothing = json!({"status": 204, "headers": {}, "body_b64": null, "error": null});
    assert_eq!(execute(&server, &ext, at("/nothing", "")).await, nothing);
    failed(execute(&server, &ext, at("/calls", "")).await, 500, "trapped");
    failed(execute(&server, &ext, at("/", "?")).await, 400, "body_b64");

    let user = json!({
        "user_id": "u", "user_email": "u@example.test", "user_name": "U", "user_type": "client",
        "company_name": "Acme", "client_id": "c", "additional_fields": {"locale": "de"},
    });
    let asked = merged(posting("/calls", json!([["user"], ["user-v2"]])), json!({"user": user}));
    let users = json!([
        [ext.tenant, "Acme", "u", "u@example.test", "U", "client"],
        ["Acme", "u", "c", [["locale", "de"]]]
    ]);
    assert_eq!(body_of(&execute(&server, &ext, asked).await), users);
}

async fn only_the_named_install_runs_for_its_own_tenant(db: Db) {
    let (ext, server) =
        (install(&db, with_guest(&[STORAGE])).await, Server::start(&db, PATIENT).await);
    let stranger = ext.neighbour(&with_guest(&[STORAGE])).await;
    let put = merged(
        posting("/calls", json!([["put", "data", "k", ""]])),
        json!({"providers": [STORAGE]}),
    );
    let naming = |ids: Value| merged(put.clone(), json!({"context": merged(context(&ext), ids)}));
    failed(
        execute(&server, &ext, naming(json!({"install_id": stranger.id}))).await,
        404,
        "no install",
    );
    failed(
        execute(&server, &ext, naming(json!({"install_id": ext.tenant}))).await,
        404,
        "no install",
    );
    failed(execute(&server, &ext, naming(context(&stranger))).await, 400, "x-alga-tenant");
    failed(execute(&server, &ext, naming(json!({"install_id": null}))).await, 400, "install_id");
    let unrouted = || server.as_runner("POST", "/v1/execute");
    failed(send(unrouted().json(&naming(json!({})))).await.1, 400, "x-alga-extension");
    invalid(send(unrouted().json(&put)).await.1, "context");
    let listed = merged(naming(json!({})), json!({"limits": [null, null]}));
    invalid(send(unrouted().json(&listed)).await.1, "limits");
    let guessed = server.request("POST", "/v1/execute").header("x-runner-service-token", "guess");
    assert_eq!(send(guessed.json(&naming(json!({})))).await.0, 401);
    assert_eq!((opened(&ext).await, opened(&stranger).await), (json!([]), json!([])));

    assert_eq!(body_of(&execute(&server, &ext, put.clone()).await), json!([1]));
    ext.cli("disable ID").await;
    one_second().await;
    failed(execute(&server, &ext, put).await, 403, "disabled");
}

async fn a_call_narrows_and_never_widens(db: Db) {
    let (all, service) = ([STORAGE, SECRETS, HTTP], Service::plain().await);
    let ext = install(&db, with_guest(&all)).await;
    let (bare, probe) = (ext.neighbour(&with_guest(&[])).await, Ext::new(&db, Door::Guest).await);
    for ext in [&ext, &bare] {
        ext.cli(&format!("grant ID --origin {}", service.origin)).await;
    }
    ok(ext.put_with("api", json!({"namespace": "secrets", "value": "s!"})).await);
    let flags = format!("{PATIENT} --memory-mb 32 --allow-private-origin {}", service.origin);
    let server = Server::start(&db, &flags).await;
    let asked = json!([
        ["list", "data"],
        ["secret", "api"],
        ["get", "secrets", "api"],
        ["fetch", "GET", service.origin]
    ]);
    let with = async |ext: &Ext, providers: Value| {
        let fields = merged(posting("/calls", asked.clone()), json!({"providers": providers}));
        body_of(&execute(&server, ext, fields).await)
    };
    let everything = json!([[], "s!", ["secrets", "api", "s!", 1], [200, "", null]]);
    assert_eq!(with(&ext, json!(all)).await, everything);
    let but_storage = json!([[], "!denied", "!denied", "!notallowed"]);
    assert_eq!(with(&ext, json!([" CAP:storage.kv", "cap:unknown"])).await, but_storage);
    assert_eq!(
        with(&ext, json!([SECRETS])).await,
        json!(["!denied", "s!", "!denied", "!notallowed"])
    );
    let nothing = json!(["!denied", "!denied", "!denied", "!notallowed"]);
    assert_eq!(with(&ext, Value::Null).await, nothing);
    assert_eq!(with(&bare, json!(all)).await, nothing);
    assert_eq!(service.connections(), 1);

    // A guest of another world is narrowed alike.
    let get = posting("/call", json!({"operation": "get", "namespace": "data", "key": "k"}));
    refused(body_of(&execute(&server, &probe, get.clone()).await), "UNAUTHORIZED");
    let provided = merged(get, json!({"providers": [STORAGE]}));
    refused(body_of(&execute(&server, &probe, provided).await), "NOT_FOUND");

    let limited = async |call: Value, limits: Value| {
        execute(&server, &ext, merged(posting("/calls", json!([call])), json!({"limits": limits})))
            .await
    };
    let (some, much) = (json!(["allocate", 16 << 20]), json!(["allocate", 64 << 20]));
    body_of(&limited(some.clone(), json!({"timeout_ms": u64::MAX})).await);
    failed(limited(some, json!({"memory_mb": 8})).await, 500, "8 MiB");
    failed(limited(much, json!({"memory_mb": u64::MAX})).await, 500, "32 MiB");
    failed(limited(json!(["spin"]), json!({"timeout_ms": 50})).await, 500, "after 50 ms");
}

#[tokio::test]
async fn a_call_cannot_outlast_the_hosts_timeout() {
    let ext = install(&Db::sqlite(), with_guest(&[])).await;
    let server = Server::start(&ext.db, "--timeout-ms 100").await;
    let call =
        merged(posting("/calls", json!([["spin"]])), json!({"limits": {"timeout_ms": 30_000}}));
    failed(execute(&server, &ext, call).await, 500, "after 100 ms");
}

async fn an_envelopes_secrets_reach_no_log(db: Db) {
    let ext = install(&db, with_guest(&[SECRETS])).await;
    let mut command = Server::command(&db);
    let server =
        Server::from(&db, command.args(PATIENT.split(' ')).env("ALGA_LOG", "alga_host=trace"))
            .await;
    for key in ["api", "stored"] {
        ok(ext.put_with(key, json!({"namespace": "secrets", "value": "at rest"})).await);
    }
    let sealed = envelope(json!({"api": "hunter2", "sent": "swordfish"}));
    let asked = json!([
        ["secret", "api"],
        ["secret", "stored"],
        ["secrets"],
        ["log", "the key is hunter2!"]
    ]);
    let with = async |envelope: Value| {
        let fields = json!({"providers": [SECRETS], "secret_envelope": envelope});
        execute(&server, &ext, merged(posting("/calls", asked.clone()), fields)).await
    };
    let said = body_of(&with(sealed.clone()).await);
    assert_eq!(said, json!(["hunter2", "at rest", ["api", "sent", "stored"], null]));
    let changed = |fields| merged(sealed.clone(), fields);
    assert_eq!(
        body_of(&with(changed(json!({"expires_at": "2999-01-01T00:00:00Z"}))).await)[0],
        "hunter2"
    );
    assert_eq!(
        body_of(&with(changed(json!({"expires_at": "2001-01-01T00:00:00Z"}))).await)[0],
        "!expired"
    );
    failed(with(changed(json!({"algorithm": "vault-transit:aes"}))).await, 400, "Vault");
    failed(with(changed(json!({"ciphertext_b64": "hunter2!"}))).await, 400, "base64");
    failed(with(envelope(json!("hunter2"))).await, 400, "object of strings");
    let (log, console) = (server.log(), server.output(ext.id).await.to_string());
    mentions(&log, &["the key is ***!"]);
    mentions(&console, &["the key is ***!"]);
    for secret in ["hunter2", "swordfish", sealed["ciphertext_b64"].as_str().unwrap()] {
        assert!(!log.contains(secret), "{secret} is in: {log}");
        assert!(!console.contains(secret), "{secret} is in: {console}");
    }
}
