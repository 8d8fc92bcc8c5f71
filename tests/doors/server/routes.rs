use crate::support::{server::*, *};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

on_every_backend!(
    the_platforms_runner_works_as_it_is,
    each_error_code_has_its_status,
    bad_requests_name_their_cause
);

async fn the_platforms_runner_works_as_it_is(db: Db) {
    let server = Server::start(&db, "").await;
    let (tenant, id) = (uuid::Uuid::new_v4(), uuid::Uuid::new_v4());
    db.ok(&format!("tenant create platform-{tenant} --id {tenant}")).await;
    let folder = Folder::standard(None);
    db.ok(&format!("install {folder} --tenant {tenant} --id {id}")).await;
    let call = async |operation: &str, more| {
        let key = (operation != "list").then_some("k");
        let address = json!({"operation": operation, "namespace": "data", "key": key});
        send(server.internal(id, merged(address, more))).await
    };
    let bytes = json!({"value": "AAEC/w==", "metadata": {"encoding": "base64-bytes"}, "ifRevision": null, "ttlSeconds": null});
    let (status, put) = call("put", bytes.clone()).await;
    assert_eq!((status, &put["namespace"], &put["revision"]), (200, &json!("data"), &json!(1)));
    let (_, listed) =
        call("list", json!({"cursor": null, "includeValues": true, "includeMetadata": true})).await;
    assert_eq!(listed, json!({"items": [call("get", json!({})).await.1], "nextCursor": null}));
    assert_eq!(
        (&listed["items"][0]["value"], &listed["items"][0]["metadata"]),
        (&bytes["value"], &bytes["metadata"])
    );
    assert_eq!(call("delete", json!({})).await, (204, json!("")));
    assert_eq!(call("get", json!({})).await.0, 404);
}

async fn each_error_code_has_its_status(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let token = ext.token("read,write").await;
    let rest = |server: &Server, method: &str, path: &str, body: Value| {
        server
            .request(method, &format!("/api/ext-storage/install/{}/{path}", ext.id))
            .bearer_auth(&token)
            .body(body.to_string())
    };
    ext.put_all(&["k", "held"]).await;
    ext.cli("quota set --install ID --max-keys 2").await;
    ext.cli(&format!("mask create m{}", ext.id)).await;
    ext.cli(&format!(
        "mask set m{} --install ID --namespace data --key held --state restricted",
        ext.id
    ))
    .await;
    let (one, none) = (json!({"value": 1}), json!({}));
    let cases = [
        ("GET", "data/records/absent", none.clone(), 404, "NOT_FOUND"),
        ("DELETE", "data/records/k?ifRevision=9", none.clone(), 409, "REVISION_MISMATCH"),
        ("DELETE", "data/records/k", json!({"ifRevision": 9}), 409, "REVISION_MISMATCH"),
        ("PUT", "data/records/k?ifRevision=9", one.clone(), 409, "REVISION_MISMATCH"),
        ("PUT", "data/records/third", one.clone(), 429, "QUOTA_EXCEEDED"),
        ("PUT", "typed/records/k", json!({"value": "x"}), 400, "VALIDATION_FAILED"),
        ("PUT", "readonly/records/k", one.clone(), 403, "UNAUTHORIZED"),
        ("GET", "data/records/held", none.clone(), 451, "MASKED"),
        (
            "POST",
            "data/records",
            json!({"items": [{"key": "third", "value": 1}]}),
            429,
            "BULK_PARTIAL_FAILURE",
        ),
        (
            "POST",
            "data/records",
            json!({"items": [{"key": "a/b", "value": 1}]}),
            400,
            "BULK_PARTIAL_FAILURE",
        ),
        ("GET", "data/nowhere", none.clone(), 404, "NOT_FOUND"),
        ("PUT", "usage", none.clone(), 405, "VALIDATION_FAILED"),
    ];
    for (method, path, body, status, expected) in cases {
        let answer = send(rest(&server, method, path, body)).await;
        assert_eq!((answer.0, code(&answer.1)), (status, expected), "{method} {path}");
        assert!(
            answer.1["error"]["message"].is_string() && answer.1["error"]["details"].is_object()
        );
    }
    for (revision, status) in [("1", 200), ("2", 409), ("one", 400)] {
        assert_eq!(
            send(
                rest(&server, "GET", "data/records/k", none.clone())
                    .header("If-Revision-Match", revision)
            )
            .await
            .0,
            status
        );
    }

    for flags in ["--read-rate 1", "--process-rate 1"] {
        let limited = Server::start(&db, flags).await;
        let answers = together(5, async |_| {
            rest(&limited, "GET", "usage", none.clone()).send().await.unwrap()
        })
        .await;
        let refusal = answers.into_iter().find(|it| it.status() == 429).expect(flags);
        assert_eq!(refusal.headers()["retry-after"], "1");
        refused(refusal.json().await.unwrap(), "RATE_LIMITED");
    }

    let lock = db.hold(ext.tenant).await;
    let (status, body) = send(rest(&server, "PUT", "data/records/k", one)).await;
    drop(lock);
    assert!(status == 500 && !body.to_string().contains("lock"), "{body}");
    assert!(refused(body, "INTERNAL_ERROR")["retryable"].is_boolean());
}

async fn bad_requests_name_their_cause(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let token = ext.token("read,write").await;
    let internal = |body: &str| server.internal(ext.id, body);
    let put = |more: &str| internal(&format!(r#"{{"operation":"put","namespace":"data",{more}}}"#));
    let rest = |path: &str| {
        server
            .request("GET", &format!("/api/ext-storage/install/{}/data/{path}", ext.id))
            .bearer_auth(&token)
    };
    let cases = [
        (internal("{"), 400, "body", "not valid JSON"),
        (internal("[]"), 400, "body", "object"),
        (internal("").body(vec![0xff]), 400, "body", "UTF-8"),
        (internal("{}"), 400, "operation", "missing"),
        (internal(r#"{"operation":"explode"}"#), 400, "operation", "explode"),
        (put(r#""key":5,"value":1"#), 400, "key", "expected a string"),
        (put(r#""key":"\ud800","value":1"#), 400, "key", "escape"),
        (put(r#""key":"k""#), 400, "value", "missing"),
        (put(r#""key":"k","value":1,"ttlSeconds":-1"#), 400, "ttlSeconds", "-1"),
        (put(r#""key":"k","value":1,"if_revision":3"#), 400, "if_revision", "ifRevision"),
        (
            internal(
                r#"{"operation":"commit","mutations":[{"type":"put","namespace":"data","key":"k"}]}"#,
            ),
            400,
            "mutations[0].value",
            "missing",
        ),
        (internal(&" ".repeat(20 << 20)), 413, "body", "larger"),
        (
            server.as_runner("POST", "/api/internal/ext-storage/install/nope"),
            400,
            "installId",
            "UUID",
        ),
        (server.as_runner("GET", "/api/ext/nope/x"), 400, "installId", "UUID"),
        (rest("records?limit=ten"), 400, "limit", "ten"),
        (rest("records?includeValues=no"), 400, "includeValues", "true or false"),
        (rest("records?metadataFilter=1,\"a\":2"), 400, "metadataFilter", "object"),
        (rest("records/a%2Fb"), 400, "key", "/"),
        (rest("records/%FF"), 400, "key", "UTF-8"),
    ];
    for (request, status, field, words) in cases {
        let (found, body) = send(request).await;
        assert_eq!(found, status, "{body}");
        mentions(&body["error"]["message"], &[words]);
        invalid(body, field);
    }
    assert_eq!(send(server.internal(uuid::Uuid::new_v4(), "{}")).await.0, 404);
    assert_eq!(ext.usage().await.0, 0);
}

#[tokio::test]
async fn slow_and_endless_clients_are_cut_off() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server = Server::start(&ext.db, "").await;
    let start = format!(
        "POST /api/internal/ext-storage/install/{} HTTP/1.1\r\nx-runner-auth: {RUNNER_TOKEN}\r\n",
        ext.id
    );
    let cases = [
        (format!("{start}content-length: 10\r\n\r\n{{"), "HTTP/1.1 408"),
        (format!("{start}x-padding: {}\r\n\r\n", "x".repeat(200_000)), "HTTP/1.1 431"),
        (
            format!("{start}transfer-encoding: chunked\r\n\r\n500000\r\n{}", " ".repeat(5 << 20)),
            "HTTP/1.1 413",
        ),
    ];
    together(cases.len(), async |n| {
        let (mut stream, mut answer) =
            (tokio::net::TcpStream::connect(&server.address).await.unwrap(), String::new());
        stream.write_all(cases[n].0.as_bytes()).await.unwrap();
        tokio::time::timeout(Duration::from_secs(90), stream.read_to_string(&mut answer))
            .await
            .expect("still open")
            .unwrap();
        assert!(answer.starts_with(cases[n].1), "{answer}");
    })
    .await;
}
