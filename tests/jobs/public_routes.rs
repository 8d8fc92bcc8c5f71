//! Routes that need no credential, and the paths that only the host may call.

use crate::support::{server::*, *};
use std::io::{Read, Write};

fn public(routes: Value) -> Folder {
    Folder::with_jobs(Some(&guest("probe"))).capable("alga.routes", json!({"public": routes}))
}

/// The status of a request whose path no client library has tidied.
fn raw_status(server: &Server, path: &str, header: &str) -> u16 {
    let (mut stream, mut answer) =
        (std::net::TcpStream::connect(&server.address).unwrap(), String::new());
    write!(stream, "POST {path} HTTP/1.1\r\nhost: h\r\nconnection: close\r\n{header}\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer[9..12].parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn anyone_reaches_the_public_routes_and_nothing_else() {
    let folder = public(json!(["/hooks/*", "/respond"]));
    let ext = Ext::of(&Db::sqlite(), Door::Library, &folder).await;
    let (server, token) =
        (Server::start(&ext.db, "--timeout-ms 60000").await, ext.token("invoke").await);
    let at = |path: &str| format!("/api/ext/{}{path}", ext.id);
    let seen = async |credential: &str| {
        let request = server.request("POST", &at("/hooks/a")).bearer_auth(credential);
        let (status, echo) =
            send(request.header("x-alga-job-id", "1").header("cookie", "c=1")).await;
        assert_eq!(status, 200);
        echo["headers"].to_string()
    };
    let headers = seen("the-callers-own").await;
    assert!(
        headers.contains("the-callers-own")
            && !headers.contains("x-alga-job")
            && !headers.contains("cookie")
    );
    for ours in [&*token, RUNNER_TOKEN, ADMIN_TOKEN] {
        assert!(!seen(ours).await.contains("authorization"));
    }
    for path in [
        "/",
        "/hooks",
        "/hooksx",
        "/respond/",
        "/hooks/../call",
        "/hooks/%2e%2E/call",
        "/hooks/..%2fcall",
        "/hooks/..;/call",
    ] {
        assert_eq!(raw_status(&server, &at(path), ""), 401, "{path}");
    }
    let as_runner = format!("x-runner-auth: {RUNNER_TOKEN}\r\n");
    for path in
        ["/.alga/jobs/work", "//.alga/jobs/work", "/%2eALGA/jobs/work", "/hooks/../.alga/jobs/work"]
    {
        assert_eq!(raw_status(&server, &at(path), &as_runner), 404, "{path}");
    }
    assert_eq!(ext.invoke("/.alga/jobs/work", "{}").await.unwrap_err().status(), 404);

    let cors = json!([
        204,
        [["access-control-allow-origin", "*"], ["access-control-allow-credentials", "true"]]
    ]);
    let preflight = server.request("OPTIONS", &at("/respond")).json(&cors).send().await.unwrap();
    assert_eq!(preflight.headers()["access-control-allow-origin"], "*");
    assert!(!preflight.headers().contains_key("access-control-allow-credentials"));
    for line in [format!("check {folder}"), "show ID".into()] {
        mentions(ext.printed(&line).await, &["Anyone may call: /hooks/*, /respond"]);
    }

    // The old id goes on serving them, and a revocation holds for later versions.
    let next = public(json!(["/hooks/*", "/new"]));
    let upgraded = ext.cli(&format!("upgrade ID {next}")).await;
    assert_eq!(upgraded["newPublicRoutes"], json!(["/new"]));
    eventually("it is served", async || raw_status(&server, &at("/new"), "") == 200).await;
    for (verb, status) in [("revoke", 401), ("grant", 200)] {
        ext.cli(&format!("{verb} {} --public", upgraded["installId"].as_str().unwrap())).await;
        one_second().await;
        assert_eq!(raw_status(&server, &at("/new"), ""), status);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn public_routes_have_a_rate_limit_of_their_own() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &public(json!(["/*"]))).await;
    let server = Server::start(&ext.db, "--public-rate 1 --timeout-ms 60000").await;
    let path = format!("/api/ext/{}/count", ext.id);
    let statuses = together(20, async |_| send(server.request("GET", &path)).await.0).await;
    assert!(statuses.contains(&200) && statuses.contains(&429), "{statuses:?}");
    assert_eq!(together(5, async |_| send(server.as_runner("GET", &path)).await.0).await, [200; 5]);
}
