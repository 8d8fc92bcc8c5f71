use crate::support::{server::*, *};

on_every_backend!(
    every_route_needs_its_credential,
    a_token_reaches_only_as_far_as_its_access,
    two_servers_agree_within_a_second,
    an_old_id_names_its_successor_to_the_extensions_tokens
);

/// Walks the OpenAPI document, so that a new route cannot be left out.
async fn every_route_needs_its_credential(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Guest).await, Server::start(&db, "").await);
    let (own, others) = (
        ext.token("read,write,invoke").await,
        ext.sibling().await.token("read,write,invoke").await,
    );
    let (_, document) = send(server.request("GET", "/openapi.json")).await;
    let bearer = |token: &str| ("authorization", format!("Bearer {token}"));
    let forged = format!("{}{}", &own[..own.len() - 64], "0".repeat(64));
    let mut tried = 0;
    for (template, methods) in document["paths"].as_object().unwrap() {
        // These are on the other address, and `admin::credentials` walks them.
        if template.starts_with("/api/admin/") {
            continue;
        }
        let path = template
            .replace("{installId}", &ext.id.to_string())
            .replace("{namespace}", "data")
            .replace(['{', '}'], "");
        for (method, operation) in methods.as_object().unwrap() {
            let (security, request) = (operation["security"].to_string(), || {
                server.request(&method.to_uppercase(), &path)
            });
            if operation["security"].is_null() {
                assert_eq!(send(request()).await.0, 200, "{path}");
                continue;
            }
            let credentials = [
                (("x-nothing", String::new()), false),
                (bearer("wrong"), false),
                (bearer(&forged), false),
                (bearer(&others), false),
                (bearer(RUNNER_TOKEN), false),
                (("x-runner-auth", "wrong".into()), false),
                (("x-runner-auth", own.clone()), false),
                (bearer(&own), security.contains("bearer")),
                (("x-runner-auth", RUNNER_TOKEN.into()), security.contains("runner")),
            ];
            for ((header, value), opens) in credentials {
                let (status, body) = send(request().header(header, &value)).await;
                assert_eq!(status != 401, opens, "{method} {path} with {header}: {value}");
                assert!(opens || method == "head" || code(&body) == "UNAUTHORIZED");
            }
            tried += 1;
        }
    }
    assert_eq!(tried, 30);
    assert!([&own, &others, RUNNER_TOKEN].iter().all(|secret| !server.log().contains(*secret)));
    let secret = &own[own.len() - 64..];
    assert_eq!(
        db.sql(&format!("SELECT count(*) FROM alga.tokens WHERE secret_hash LIKE '%{secret}%'"))
            .await,
        [0]
    );
}

#[tokio::test]
async fn without_a_runner_token_that_header_opens_nothing() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server =
        Server::from(&ext.db, Server::command(&ext.db).env("RUNNER_STORAGE_API_TOKEN", "")).await;
    for guess in ["", RUNNER_TOKEN] {
        let request =
            server.request("POST", &format!("/api/internal/ext-storage/install/{}", ext.id));
        assert_eq!(send(request.header("x-runner-auth", guess)).await.0, 401);
    }
}

async fn a_token_reaches_only_as_far_as_its_access(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Guest).await, Server::start(&db, "").await);
    ok(ext.put("k", 1).await);
    let statuses = async |token: &str| {
        let record = format!("/api/ext-storage/install/{}/data/records/k", ext.id);
        let routes = [
            ("GET", record.clone()),
            ("PUT", record.clone()),
            ("POST", record + "/increment"),
            ("GET", format!("/api/ext/{}/", ext.id)),
        ];
        let status = async |n: usize| {
            send(
                server
                    .request(routes[n].0, &routes[n].1)
                    .bearer_auth(token)
                    .body(r#"{"value":1,"by":1}"#),
            )
            .await
            .0
        };
        together(4, status).await
    };
    assert_eq!(statuses(&ext.token("read").await).await, [200, 403, 403, 403]);
    assert_eq!(statuses(&ext.token("write").await).await, [403, 200, 403, 403]);
    assert_eq!(statuses(&ext.token("invoke").await).await, [403, 403, 403, 200]);
    assert_eq!(
        statuses(&ext.token("read,write --expires-in 1h").await).await,
        [200, 200, 200, 403]
    );
    let brief = ext.token("read,write,invoke --expires-in 500ms").await;
    one_second().await;
    assert_eq!(statuses(&brief).await, [401; 4]);
    assert_eq!(server.metric("alga_denied_total").await, 14.0);
    mentions(server.log(), &["storage call denied"]);
}

async fn two_servers_agree_within_a_second(db: Db) {
    let servers = [Server::start(&db, "").await, Server::start(&db, "").await];
    let ext = Ext::new(&db, Door::Guest).await;
    let token = ext.cli("token create --install ID --access read").await;
    let on_both = async |request: &dyn Fn(&Server) -> reqwest::RequestBuilder| {
        together(2, async |n| send(request(&servers[n])).await.0).await
    };
    let put = |server: &Server| {
        server.internal(
            ext.id,
            json!({"operation": "put", "namespace": "other", "key": "k", "value": 1}),
        )
    };
    let usage = format!("/api/ext-storage/install/{}/usage", ext.id);
    let read = |server: &Server| {
        server.request("GET", &usage).bearer_auth(token["token"].as_str().unwrap())
    };
    let invoke = |server: &Server| server.invoke(ext.id, "/", "");

    ext.cli("quota set --install ID --max-keys 25").await;
    let answers = together(100, async |n| {
        servers[n % 2].call(ext.id, "put", json!({"key": n.to_string(), "value": 1})).await
    })
    .await;
    assert_eq!(
        (
            answers.iter().filter(|it| code(it) == "OK").count(),
            db.count("records", ext.tenant).await
        ),
        (25, 25)
    );

    type Ask<'a> = &'a dyn Fn(&Server) -> reqwest::RequestBuilder;
    let changes: [(String, Ask<'_>, u16); 3] = [
        ("revoke ID --namespace other --access write".into(), &put, 403),
        (format!("token revoke {}", token["tokenId"].as_str().unwrap()), &read, 401),
        ("upgrade ID NEXT".into(), &invoke, 403),
    ];
    let upgraded = Folder::standard(Some(&guest("nothing")));
    let mut said = Value::Null;
    for (line, request, status) in changes {
        assert_eq!(on_both(request).await, [200; 2], "{line}");
        said = ext.cli(&line.replace("NEXT", &upgraded.to_string())).await;
        one_second().await;
        assert_eq!(on_both(request).await, [status; 2], "{line}");
    }
    let successor = said["installId"].as_str().unwrap().parse().unwrap();
    assert_eq!(on_both(&|server| server.invoke(successor, "/", "")).await, [204; 2]);
}

async fn an_old_id_names_its_successor_to_the_extensions_tokens(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let (own, others) =
        (ext.token("read,invoke").await, ext.sibling().await.token("read,invoke").await);
    let (mut ids, folder) = (vec![ext.id], Folder::standard(None));
    for at in 0..2 {
        ids.push(db.id(&format!("upgrade {} {folder}", ids[at]), "installId").await);
    }
    let usage = |id| format!("/api/ext-storage/install/{id}/usage");
    let get =
        async |path: &str, token: &str| send(server.request("GET", path).bearer_auth(token)).await;
    for pair in ids.windows(2) {
        for path in [usage(pair[0]), format!("/api/ext/{}/", pair[0])] {
            let (status, body) = get(&path, &own).await;
            assert_eq!(status, 403, "{body}");
            mentions(body, &[&pair[1].to_string()]);
            let (status, body) = get(&path, &others).await;
            assert!(status == 401 && !body.to_string().contains(&pair[1].to_string()), "{body}");
        }
    }
    assert_eq!(get(&usage(ids[2]), &own).await.0, 200);
    assert_eq!(get(&usage(uuid::Uuid::new_v4()), &own).await.0, 401);
}
