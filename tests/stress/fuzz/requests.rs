//! Queries, the other operations, ranges of files, origins and execute calls.

use super::*;
use crate::support::server::send;

#[tokio::test]
async fn queries() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::indexed(None)).await;
    for (key, customer) in [("a", "acme"), ("b", "acme"), ("c", "acme"), ("other", "zeta")] {
        ok(ext.put(key, json!({"customer": customer, "due": key.len() as f64 + 0.5})).await);
    }
    let query = json!({"index": "by-due", "equals": ["acme"], "from": -1.5e3, "to": "é", "limit": 1, "reverse": false});
    let cursor = ok(ext.call("query", query.clone()).await)["nextCursor"].take();
    let query =
        merged(query, json!({"operation": "query", "namespace": "data", "includeValues": true}));
    let originals = [query.to_string(), merged(query, json!({"cursor": cursor})).to_string()];
    let (mut random, mut answered) = (Rng::with_seed(seed()), 0);
    for original in originals.iter().cycle().take(scale(3000, 200_000)) {
        let request = String::from_utf8_lossy(&mutate_document(&mut random, original)).into_owned();
        let answer: Value = serde_json::from_str(&ext.raw(&request).await).unwrap();
        assert!(
            ["OK", "VALIDATION_FAILED", "UNAUTHORIZED"].contains(&code(&answer)),
            "{answer}: {request}"
        );
        let asked: Value = serde_json::from_str(&request).unwrap_or_default();
        for item in answer["items"].as_array().into_iter().flatten() {
            answered += 1;
            let (wanted, found) = (&asked["equals"][0], &item["value"]["customer"]);
            assert!(wanted.is_null() || found.is_null() || wanted == found, "{answer}: {request}");
        }
    }
    assert!(answered > 100, "{answered}");
}

#[tokio::test(flavor = "multi_thread")]
async fn jobs_history_and_totals() {
    let folder = super::with_every_feature();
    let (ext, mut random) =
        (Ext::of(&Db::sqlite(), Door::Library, &folder).await, Rng::with_seed(seed()));
    let (key, job) = (
        json!({"namespace": "data", "key": "k"}),
        json!({"queue": "work", "payload": [1], "delaySeconds": 5, "key": "k", "group": "g"}),
    );
    let put = merged(
        key.clone(),
        json!({"type": "put", "value": {"status": "a", "amount": -1.25e3, "tags": ["x", 2]}}),
    );
    let originals = [
        json!({"operation": "commit", "mutations": [put, merged(job.clone(), json!({"type": "enqueue"}))]}),
        merged(job, json!({"operation": "enqueue"})),
        merged(key.clone(), json!({"operation": "get", "at": "2030-01-01T00:00:00.5+01:00"})),
        merged(key, json!({"operation": "history", "limit": 2})),
        json!({"operation": "totals", "namespace": "data", "name": "by-status", "equals": ["a"], "limit": 1}),
    ];
    let mut answered = 0;
    for original in originals.iter().cycle().take(scale(2000, 100_000)) {
        let request = String::from_utf8_lossy(&mutate_document(&mut random, &original.to_string()))
            .into_owned();
        // A stored value may have half of a surrogate pair, which `Value` cannot hold.
        let answer = ext.raw(&request).await;
        assert!(!answer.contains("INTERNAL_ERROR"), "{answer}: {request}");
        answered += usize::from(!answer.starts_with(r#"{"error""#));
    }
    assert!(answered > 50, "{answered}");
    ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn ranges_of_a_file() {
    let (ext, mut random) = (
        Ext::of(&Db::sqlite(), Door::Library, &Folder::with_files(None)).await,
        Rng::with_seed(seed()),
    );
    let (server, path) = (
        Server::start(&ext.db, "--log error").await,
        format!("/api/ext-storage/install/{}/data/files/k", ext.id),
    );
    let content = String::from_iter((0..100).map(|it| format!("{it},")));
    ok(send(server.as_runner("PUT", &path).body(content.clone())).await.1);
    let mut partial = 0;
    for original in ["bytes=12-145", "bytes=-20"].iter().cycle().take(scale(400, 20_000)) {
        let Ok(range) = http::HeaderValue::try_from(mutate_text(&mut random, original)) else {
            continue;
        };
        let answer = server.as_runner("GET", &path).header("range", &range).send().await.unwrap();
        let (status, span) =
            (answer.status().as_u16(), answer.headers().get("content-range").cloned());
        let body = answer.text().await.unwrap();
        if status == 206 {
            let numbers = span.unwrap().to_str().unwrap()[6..]
                .split(['-', '/'])
                .map(|it| it.parse().unwrap())
                .collect::<Vec<usize>>();
            assert_eq!(body, content[numbers[0]..=numbers[1]], "{range:?}");
            partial += 1;
        } else {
            assert!(status == 416 || body == content, "{range:?}: {status}");
        }
    }
    assert!(partial > 5, "{partial}");
}

/// Nothing is called. An origin that is taken must be shown in a form that means the same.
#[tokio::test(flavor = "multi_thread")]
async fn origins() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Library).await, Rng::with_seed(seed()));
    let originals = [
        "https://*.bücher.example.org.:8443/",
        "http://[::ffff:203.0.113.7]:80",
        "http://0xcb.0.113.7",
    ];
    let shown = async |origin: &str| {
        let folder = Folder::new(json!([]), None).allowing(&[origin]);
        let id = install_alone(&ext, folder.path()).await?.id;
        let sql =
            format!("SELECT definition FROM alga_installs WHERE install_id = x'{}'", id.simple());
        let (mut database, query) =
            (ext.db.on_sqlite().await, sqlx::query_scalar(sqlx::AssertSqlSafe(sql)));
        let definition: String = query.fetch_one(&mut database).await.unwrap();
        let stored = serde_json::from_str::<Value>(&definition).unwrap()["origins"][0].take();
        alga_host::Result::<_>::Ok(
            stored.as_str().unwrap_or_else(|| panic!("{definition}")).to_owned(),
        )
    };
    let mut taken = 0;
    for original in originals.iter().cycle().take(scale(600, 30_000)) {
        let origin = mutate_text(&mut random, original);
        match shown(&origin).await {
            Err(error) => assert_eq!(error.code().as_str(), "VALIDATION_FAILED", "{origin:?}"),
            Ok(plain) => {
                let (_, authority) = plain.split_once("://").unwrap();
                assert!(
                    authority.bytes().all(|it| it.is_ascii_graphic() && !b"/@?#\\".contains(&it)),
                    "{origin:?}: {plain}"
                );
                assert_eq!(shown(&plain).await.unwrap(), plain, "{origin:?}");
                taken += 1;
            }
        }
    }
    assert!(taken > 20, "{taken}");
}

#[tokio::test(flavor = "multi_thread")]
async fn execute_calls() {
    let ext = crate::runtime::platform::install(
        &Db::sqlite(),
        crate::runtime::platform::with_guest(&["cap:secrets.get"]),
    )
    .await;
    let server = Server::start(&ext.db, "--timeout-ms 120000 --log error").await;
    let original = json!({
        "context": {"tenant_id": ext.tenant, "install_id": ext.id, "extension_id": "e", "request_id": "r", "config": {"a": "b"}},
        "http": {"method": "POST", "path": "/nothing", "query": {"q": "x y"}, "headers": {"accept": "é"}, "body_b64": "e30="},
        "limits": {"timeout_ms": 100_000, "memory_mb": 64}, "providers": ["cap:secrets.get"],
        "secret_envelope": {"ciphertext_b64": "eyJrIjoidiJ9", "algorithm": "inline/base64"},
        "user": {"user_id": "u", "user_email": "u@example.com", "user_name": "U", "user_type": "internal"},
    });
    let (original, mut random, mut ran) = (original.to_string(), Rng::with_seed(seed()), 0);
    for _ in 0..scale(600, 40_000) {
        let body = mutate_document(&mut random, &original);
        let shown = String::from_utf8_lossy(&body).into_owned();
        let (status, answer) = send(server.execute(ext.tenant).body(body)).await;
        // The guest itself may fail, under a limit that the call has lowered.
        let host_failed = answer["status"] == 500 && !answer["error"].to_string().contains("guest");
        assert!(status < 500 && !host_failed, "{status} {answer}: {shown}");
        ran += usize::from(status == 200 && answer["error"].is_null());
    }
    assert!(ran > 20 && !server.log().contains("panicked"), "{ran}: {:.2000}", server.log());
}
