//! The extensions in `guest-examples`, and the snippets that the docs take from tested code.

use crate::support::{server::*, service::Service, *};

struct Example(Ext, Server);

impl Example {
    async fn new(name: &str) -> Self {
        let (db, dir) = (Db::sqlite(), repo(&format!("guest-examples/{name}")));
        projects::build(&dir.join("build.sh"), &[]);
        Self(
            Ext::at(&db, Door::Library, &dir).await,
            Server::start(&db, "--timeout-ms 60000").await,
        )
    }

    fn request(&self, method: &str, path: &str) -> reqwest::RequestBuilder {
        self.1.as_runner(method, &format!("/api/ext/{}{path}", self.0.id))
    }

    async fn ask(&self, method: &str, path: &str, body: Value) -> (u16, Value) {
        let request = self.request(method, path);
        send(if body.is_null() { request } else { request.json(&body) }).await
    }
}

#[tokio::test]
async fn invoices_uses_all_five_calls() {
    let app = Example::new("invoices").await;
    let defaults = json!({"currency": "EUR", "netDays": 30});
    assert_eq!(app.ask("PUT", "/defaults", defaults.clone()).await.1["revision"], 1);
    assert_eq!(app.ask("GET", "/defaults", Value::Null).await.1["value"], defaults);
    assert_eq!(app.ask("PUT", "/defaults", json!({"currency": "euro"})).await.0, 400);
    for status in [200, 409] {
        assert_eq!(
            send(app.request("PUT", "/defaults").header("if-match", "1").json(&defaults)).await.0,
            status
        );
    }
    ok(app
        .ask(
            "POST",
            "/invoices",
            json!(["a", "b", "c"].map(|it| json!({"number": it, "total": 1}))),
        )
        .await
        .1);
    assert_eq!(app.ask("DELETE", "/invoices/b", Value::Null).await.0, 204);
    let cursor = app.ask("GET", "/invoices?limit=1", Value::Null).await.1["nextCursor"].clone();
    let rest = app
        .ask("GET", &format!("/invoices?cursor={}", cursor.as_str().unwrap()), Value::Null)
        .await
        .1;
    assert_eq!(column(&rest["items"], "key"), json!(["c"]));
}

#[tokio::test]
async fn tickets_are_found_by_customer_and_by_number() {
    let app = Example::new("tickets").await;
    let ticket = |number: u64, customer: &str, due: &str| json!({"number": number, "customer": customer, "status": "open", "due": due, "title": "Help"});
    for (id, body) in [
        ("a", ticket(1, "acme", "2030-03-01")),
        ("b", ticket(2, "acme", "2030-01-01")),
        ("c", ticket(3, "globex", "2030-01-15")),
        ("d", ticket(4, "acme", "2030-02-01")),
    ] {
        ok(app.ask("PUT", &format!("/tickets/{id}"), body).await.1);
    }
    let get = async |path: &str| app.ask("GET", path, Value::Null).await.1;
    let open = async |query: &str| {
        column(&get(&format!("/customers/acme/open{query}")).await["items"], "key")
    };
    assert_eq!(open("").await, json!(["b", "d", "a"]));
    assert_eq!(open("?before=2030-03-01").await, json!(["b", "d"]));
    ok(app.ask("POST", "/tickets/b/close", Value::Null).await.1);
    // An edit that the extension never sees moves the ticket too.
    app.0.cli(&format!("storage put ID tickets c {}", ticket(3, "acme", "2030-01-15"))).await;
    assert_eq!(open("").await, json!(["c", "d", "a"]));

    let taken = app.ask("PUT", "/tickets/e", ticket(4, "acme", "2030-04-01")).await.1;
    assert_eq!(refused(taken, "VALIDATION_FAILED")["index"], "by-number");
    assert_eq!(get("/numbers/4").await["key"], "d");
    refused(get("/numbers/5").await, "NOT_FOUND");
}

#[tokio::test]
async fn shortlinks_is_a_web_framework_on_wasi_http() {
    let app = Example::new("shortlinks").await;
    let link = json!({"url": "https://example.com/a"});
    for (body, status) in [(link.clone(), 201), (link, 409), (json!({"url": "javascript:1"}), 400)]
    {
        assert_eq!(app.ask("PUT", "/links/a", body).await.0, status);
    }
    let redirect = app.request("GET", "/go/a").send().await.unwrap();
    assert!(redirect.status() == 302 && redirect.headers()["location"] == "https://example.com/a");
    assert_eq!(app.ask("GET", "/links", Value::Null).await.1["items"][0]["clicks"], 1);
    assert_eq!(app.ask("DELETE", "/links/a", Value::Null).await.0, 204);
    assert_eq!(app.ask("GET", "/go/a", Value::Null).await.0, 404);
}

#[tokio::test]
async fn inventory_reserves_all_lines_or_none() {
    let app = Example::new("inventory").await;
    for sku in ["bolt", "nut"] {
        ok(app.ask("POST", &format!("/stock/{sku}"), json!(5)).await.1);
    }
    for (order, lines, status) in [
        (1, json!({"bolt": 2, "nut": 6}), 400),
        (2, json!({"bolt": 2}), 201),
        (2, json!({"nut": 1}), 409),
    ] {
        assert_eq!(app.ask("PUT", &format!("/orders/{order}"), lines).await.0, status);
    }
    assert_eq!(app.ask("GET", "/stock", Value::Null).await.1, json!({"bolt": 3, "nut": 5}));
}

#[tokio::test]
async fn rates_keeps_a_key_calls_a_service_and_caches_its_answer() {
    let (db, dir, service) =
        (Db::sqlite(), repo("guest-examples/rates"), Service::with_tls().await);
    projects::build(&dir.join("build.sh"), &[]);
    let ext = Ext::at(&db, Door::Library, &dir).await;
    ext.cli(&format!("grant ID --origin {}", service.origin)).await;
    let app = Example(ext, Server::from(&db, &mut service.trusting_server(&db)).await);
    let rates =
        async |currency: &str| app.ask("GET", &format!("/rates/{currency}"), Value::Null).await;
    let account =
        |path: &str| json!({"url": format!("{}{path}", service.origin), "key": "sk-hunter2"});
    mentions(rates("EUR").await.1, &["PUT /account"]);
    assert_eq!(app.ask("PUT", "/account", account("/missing")).await.0, 204);
    assert_eq!(rates("EUR").await.0, 502);
    assert_eq!(app.ask("PUT", "/account", account("/count")).await.0, 204);
    for (currency, number) in [("EUR", 2), ("EUR", 2), ("CHF", 3)] {
        assert_eq!(rates(currency).await, (200, json!({"number": number})));
    }
    app.0.age(HOUR_MS).await;
    assert_eq!(rates("EUR").await, (200, json!({"number": 4})));
    assert_eq!(rates("euro").await.0, 400);
    refused(app.0.try_cli("storage get ID secrets account").await, "UNAUTHORIZED");
    let sent = service.requests().pop().unwrap();
    assert_eq!(sent.uri(), "/count?base=EUR");
    assert_eq!(sent.headers()["authorization"], "Bearer sk-hunter2");
}

#[tokio::test(flavor = "multi_thread")]
async fn sync_pulls_on_a_schedule_takes_signed_webhooks_and_retries_its_pushes() {
    use axum::{extract::RawQuery, http::StatusCode, routing};
    let pushed = std::sync::Arc::new(parking_lot::Mutex::new(Vec::new()));
    let (heard, listener) =
        (pushed.clone(), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let page = async |RawQuery(query): RawQuery| {
        let ticket = json!({"id": query, "status": "open", "hours": 0.1, "tags": ["vip", query], "attachments": ["log"]});
        json!({"items": [ticket], "more": query.as_deref() == Some("page=1")}).to_string()
    };
    let push = async move |body: String| {
        heard.lock().push(serde_json::from_str::<Value>(&body).unwrap()["status"].clone());
        if heard.lock().len() == 1 { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
    };
    let desk = axum::Router::new()
        .route("/tickets", routing::get(page))
        .route("/attachments/log", routing::get(async || "line\n".repeat(400_000)))
        .route("/tickets/{id}", routing::put(push));
    let origin = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, desk).into_future());

    let (db, dir) = (Db::sqlite(), repo("guest-examples/sync"));
    projects::build(&dir.join("build.sh"), &[]);
    let ext = Ext::at(&db, Door::Library, &dir).await;
    ext.cli(&format!("grant ID --origin {origin}")).await;
    let account = json!({"url": origin, "token": "t", "webhookSecret": "shh"});
    ok(ext.put_text("secrets", "account", &account.to_string()).await);
    let app = Example(
        ext,
        Server::start(&db, &format!("--timeout-ms 60000 --allow-private-origin {origin}")).await,
    );
    let pulls = async || {
        app.0.call("get", json!({"namespace": "tickets", "key": "page=2"})).await["revision"]
            .as_u64()
    };
    app.0.cli("schedule run ID sync").await;
    eventually("both pages are pulled", async || pulls().await >= Some(1)).await;

    let log = async || app.ask("GET", "/attachments/log", Value::Null).await;
    eventually("the attachment is stored", async || log().await.0 == 200).await;
    assert!(log().await.1 == "line\n".repeat(400_000));
    let dashboard = app.ask("GET", "/dashboard", Value::Null).await.1;
    assert_eq!(
        [&dashboard["items"][0]["count"], &dashboard["items"][0]["sums"]],
        [&json!(2), &json!([0.2])]
    );
    let tagged = app.ask("GET", "/tags/vip", Value::Null).await.1;
    assert_eq!(column(&tagged["items"], "key"), json!(["page=1", "page=2"]));

    let before = pulls().await;
    for (secret, status) in [("wrong", 401), ("shh", 202)] {
        let signature = ring::hmac::sign(
            &ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_bytes()),
            b"{}",
        );
        let webhook =
            app.1.request("POST", &format!("/api/ext/{}/webhooks/desk", app.0.id)).body("{}");
        assert_eq!(send(webhook.header("x-signature", hex::encode(signature))).await.0, status);
    }
    eventually("the webhook causes a pull", async || pulls().await > before).await;
    for status in ["pending", "closed"] {
        assert_eq!(app.ask("PUT", "/tickets/7", json!({"status": status})).await.0, 202);
    }
    eventually("both are pushed", async || pushed.lock().len() == 3).await;
    assert_eq!(*pushed.lock(), ["pending", "pending", "closed"]);
}

#[tokio::test]
async fn the_recipes_do_what_they_say() {
    let app = Example::new("recipes").await;
    let post = async |path: &str, revision: u64| app.ask("POST", path, revision.into()).await;
    let stored = async |namespace: &str| {
        app.0.call("list", json!({"namespace": namespace, "includeValues": true})).await["items"]
            .clone()
    };

    together(12, async |n| ok(post(&format!("/tag/post/{n}"), 0).await.1)).await;
    assert_eq!(stored("tags").await[0]["value"].as_array().unwrap().len(), 12);

    let winners = together(8, async |n| post(&format!("/lease/job/{n}"), 0).await.0).await;
    assert_eq!(winners.iter().filter(|status| **status == 200).count(), 1);
    assert_eq!(post("/lease/job/holder", 1).await, (200, json!(2)));
    app.0.age(60_000).await;
    assert_eq!(
        (post("/lease/job/next", 0).await, post("/lease/job/holder", 2).await.0),
        ((200, json!(3)), 409)
    );

    for (path, was_free) in
        [("ann/a", true), ("bob/a", false), ("ann/b", true), ("ann/b", true), ("bob/a", true)]
    {
        assert_eq!(post(&format!("/email/{path}"), 0).await, (200, json!(was_free)), "{path}");
    }
    assert_eq!(column(&stored("users").await, "value"), json!([{"email": "b"}, {"email": "a"}]));

    for key in ["2030-01-30:login", "2030-01-31:login"] {
        ok(app.0.put_text("events", key, "1").await);
    }
    assert_eq!(post("/forget/2030-01-31", 0).await, (200, json!(false)));
    assert_eq!(column(&stored("events").await, "key"), json!(["2030-01-31:login"]));

    assert_eq!(post("/sync", 0).await.1, 4);
    ok(app.0.call("delete", json!({"namespace": "users", "key": "bob"})).await);
    assert_eq!((post("/sync", 0).await.1, post("/sync", 0).await.1), (json!(1), json!(0)));
    assert_eq!(
        (column(&stored("mirror").await, "key"), column(&stored("mirror").await, "value")),
        (json!(["ann"]), json!([3]))
    );
}
