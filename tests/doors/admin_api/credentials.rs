use super::*;

/// Walks the OpenAPI document, which is made from the router's own table.
#[tokio::test]
async fn every_admin_route_needs_the_admin_token() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let db = &ext.db;
    let server = Server::start(db, "").await;
    let unset = Server::from(db, Server::command(db).env_remove("ALGA_ADMIN_TOKEN")).await;
    let empty = Server::from(db, Server::command(db).env("ALGA_ADMIN_TOKEN", "")).await;
    let token = ext.cli("token create ID --access read,write,invoke").await;
    let (own, slug) = (token["token"].as_str().unwrap(), ext.mask("k").await);
    let fill = |path: &str| {
        let path = path
            .replace("{tenant}", &ext.tenant.to_string())
            .replace("{install}", &ext.id.to_string())
            .replace("{tokenId}", token["tokenId"].as_str().unwrap())
            .replace("{slug}", &slug);
        assert!(!path.contains('{'), "{path}");
        path
    };
    let (operations, before) = (operations(&document(&server).await), ext.cli("audit ID").await);
    assert!(operations.len() >= 40, "{}", operations.len());
    for (method, path, operation) in &operations {
        assert_eq!(operation["security"], json!([{"admin": []}]), "{path}");
        let path = fill(path);
        let ask = |server: &Server| bare(server, method, &path);
        let strangers = [
            ask(&server),
            ask(&server).bearer_auth("wrong"),
            ask(&server).bearer_auth(""),
            ask(&server).bearer_auth(&ADMIN_TOKEN[1..]),
            ask(&server).bearer_auth(RUNNER_TOKEN),
            ask(&server).header("x-runner-auth", RUNNER_TOKEN),
            ask(&server).header("x-runner-service-token", RUNNER_TOKEN),
            ask(&server).header("x-runner-auth", ADMIN_TOKEN),
            ask(&server).bearer_auth(own),
            // What another site's form gets from a browser that has been at the console.
            ask(&server)
                .basic_auth("admin", Some(ADMIN_TOKEN))
                .header("content-type", "text/plain")
                .body("{}"),
            ask(&server).basic_auth("admin", Some(ADMIN_TOKEN)),
            ask(&unset),
            ask(&unset).bearer_auth(ADMIN_TOKEN),
            ask(&empty),
            ask(&empty).bearer_auth(""),
        ];
        for (n, request) in strangers.into_iter().enumerate() {
            let (status, body) = send(request).await;
            assert_eq!((status, code(&body)), (401, "UNAUTHORIZED"), "{method} {path}, try {n}");
        }
        let public = server.request(method, &format!("/api/admin{path}")).bearer_auth(ADMIN_TOKEN);
        assert_eq!(send(public).await.0, 404, "{method} {path} is on the guests' address");
        // The right token gets as far as the route, which knows no such option.
        let (status, body) = send(api(&server, method, &format!("{path}?nonsense=1"))).await;
        assert_eq!((status, code(&body)), (400, "VALIDATION_FAILED"), "{method} {path}");
    }
    assert_eq!(ext.cli("audit ID").await, before);
    mentions(send(bare(&unset, "GET", "/tenants")).await.1, &["closed", "ALGA_ADMIN_TOKEN"]);
    assert!(!server.log().contains(ADMIN_TOKEN));
}

#[tokio::test]
async fn the_admin_address_describes_its_own_routes() {
    let server = Server::start(&Db::sqlite(), "").await;
    let ask = || server.client.get(format!("http://{}/openapi.json", server.admin));
    assert_eq!(send(ask()).await.0, 401);
    let (own, whole) = (send(ask().bearer_auth(ADMIN_TOKEN)).await.1, document(&server).await);
    assert_eq!(operations(&own), operations(&whole));
    assert!(own["paths"].as_object().unwrap().keys().all(|it| it.starts_with("/api/admin/")));
    for document in [&own, &whole] {
        for rest in document.to_string().split("\"$ref\":\"#").skip(1) {
            let pointer = rest.split('"').next().unwrap();
            assert!(document.pointer(pointer).is_some(), "{pointer} leads nowhere");
        }
    }
}
