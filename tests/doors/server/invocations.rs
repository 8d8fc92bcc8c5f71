use crate::support::{server::*, *};

on_every_backend!(a_guest_sees_its_request_and_no_credential, first_calls_share_one_compilation);

async fn a_guest_sees_its_request_and_no_credential(db: Db) {
    let server = Server::start(&db, "").await;
    let ext = Ext::new(&db, Door::Guest).await;
    let request = server
        .as_runner("PATCH", &format!("/api/ext/{}/a%2Fb/c?x=1&y", ext.id))
        .bearer_auth(ext.token("invoke").await);
    let response = request
        .header("cookie", "session=1")
        .header("x-own", "yes")
        .body("hello")
        .send()
        .await
        .unwrap();
    let request_id = response.headers()["x-request-id"].to_str().unwrap().to_owned();
    let mut seen: Value = response.json().await.unwrap();
    let headers = seen["headers"].take().to_string();
    assert!(
        headers.contains("x-own")
            && ["auth", "cookie", "secret"].iter().all(|it| !headers.contains(it)),
        "{headers}"
    );
    let expected = json!({"method": "PATCH", "path": "/a%2Fb/c?x=1&y", "body": "hello", "headers": null,
        "tenantId": ext.tenant, "installId": ext.id, "requestId": request_id});
    assert_eq!(seen, expected);
    for root in ["", "/"] {
        assert_eq!(send(server.invoke(ext.id, root, "")).await.1["path"], "/");
    }
}

#[tokio::test]
async fn a_guests_status_and_headers_are_checked() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let server = Server::start(&ext.db, "").await;
    let respond = |status: u16, headers: Value| {
        server.invoke(ext.id, "/respond", &json!([status, headers]).to_string())
    };
    let dropped = [
        "Set-Cookie",
        "Transfer-Encoding",
        "Upgrade",
        "Keep-Alive",
        "Proxy-Authenticate",
        "Clear-Site-Data",
        "Service-Worker-Allowed",
        "Access-Control-Allow-Origin",
        "X-Accel-Redirect",
        "x-named",
    ];
    let mut headers: Vec<_> = dropped.iter().map(|name| json!([name, "x"])).collect();
    headers.extend(
        [
            ["Connection", "x-named"],
            ["Content-Length", "999"],
            ["X-Request-Id", "forged"],
            ["Content-Type", "text/html"],
        ]
        .map(|it| json!(it)),
    );
    let response = respond(418, headers.into()).send().await.unwrap();
    let sent = response.headers().clone();
    assert!(dropped.iter().all(|name| !sent.contains_key(*name)), "{sent:?}");
    assert!(
        sent["content-type"] == "text/html"
            && sent["x-content-type-options"] == "nosniff"
            && sent["x-request-id"] != "forged"
    );
    let policy = sent["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("sandbox") && !policy.contains("allow-same-origin"));
    assert_eq!((response.status().as_u16(), response.text().await.unwrap()), (418, "page".into()));

    let unusable = [
        (101, json!([])),
        (600, json!([])),
        (200, json!([["a", "b\r\nSet-Cookie: c"]])),
        (200, json!([["a b", "c"]])),
        (200, json!(vec![["a", "b"]; 101])),
    ];
    for (status, headers) in unusable {
        let (status, body) = send(respond(status, headers)).await;
        assert_eq!((status, &body["error"]["details"]["reason"]), (502, &json!("bad-response")));
    }
    let (status, trapped) = send(server.invoke(ext.id, "/trap", "")).await;
    assert!(
        status == 500
            && !trapped.to_string().contains("backtrace")
            && server.log().contains("backtrace")
    );
}

#[tokio::test]
async fn head_has_the_length_that_the_guest_gives() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let web = ext.neighbour(&Folder::standard(Some(&guest("hello_http")))).await;
    let server = Server::start(&ext.db, "").await;
    let lengths =
        |all: &[&str]| json!([200, Vec::from_iter(all.iter().map(|it| ["Content-Length", it]))]);
    let cases = [
        (ext.id, "/respond", lengths(&["1234"]), Some("1234")),
        (ext.id, "/respond", lengths(&["0"]), Some("0")),
        (ext.id, "/respond", lengths(&[]), Some("4")),
        (ext.id, "/respond", lengths(&["-1"]), Some("4")),
        (ext.id, "/respond", lengths(&["1", "2"]), Some("4")),
        (ext.id, "/huge-response", json!(0), None),
        (web.id, "/only-a-length", json!(0), Some("1234")),
    ];
    for (id, path, body, length) in cases {
        let request =
            server.as_runner("HEAD", &format!("/api/ext/{id}{path}")).body(body.to_string());
        let response = request.send().await.unwrap();
        let sent = response.headers().get("content-length").map(|it| it.to_str().unwrap());
        assert_eq!((response.status().as_u16(), sent), (200, length), "{path} {body}");
    }
    assert_eq!(send(server.as_runner("HEAD", &format!("/api/ext/{}/trap", ext.id))).await.0, 500);
    assert!(send(server.invoke(web.id, "/only-a-length", "")).await.0 >= 500);
}

async fn first_calls_share_one_compilation(db: Db) {
    let (ext, other) = (Ext::new(&db, Door::Guest).await, Ext::new(&db, Door::Guest).await);
    // With an empty disk cache, compiling takes several times what this deadline allows.
    let mut command = Server::command(&db);
    let server = Server::from(
        &db,
        command.env("ALGA_CACHE_DIR", db.dir().join("cache")).env("ALGA_TIMEOUT_MS", "300"),
    )
    .await;
    let answers =
        together(10, async |n| send(server.invoke([ext.id, other.id][n % 2], "/count", "")).await)
            .await;
    // If compiling counted, every call would time out. On a busy machine some may anyway.
    assert!(answers.contains(&(200, json!(1))), "{answers:?}");
    assert!(answers.iter().all(|it| *it == (200, json!(1)) || it.0 == 504), "{answers:?}");
    assert_eq!(server.metric("alga_compilations_total").await, 1.0);
    assert!(
        walkdir::WalkDir::new(db.dir().join("cache")).into_iter().flatten().any(|it| it
            .metadata()
            .unwrap()
            .len()
            > 50_000)
    );
}
