use crate::support::{server::*, *};
use rustix::process::Signal;

on_every_backend!(sigterm_lets_requests_finish);

async fn sigterm_lets_requests_finish(db: Db) {
    let (ext, mut server) = (Ext::new(&db, Door::Guest).await, Server::start(&db, "").await);
    let stopper = async {
        eventually("it runs", async || server.metric("alga_instances").await == 1.0).await;
        server.signal(Signal::TERM);
        eventually("it stops listening", async || {
            tokio::net::TcpStream::connect(&server.address).await.is_err()
        })
        .await;
    };
    let (answer, ()) = tokio::join!(send(server.invoke(ext.id, "/sleep", "2000")), stopper);
    assert_eq!(answer, (200, json!("awake")));
    assert!(server.child.wait().await.unwrap().success());
}

#[tokio::test]
async fn logs_are_json_and_attribute_a_guests_output() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let server = Server::start(&ext.db, "").await;
    let forgery = "hi\"}\n{\"level\":\"ERROR\"}";
    send(server.invoke(ext.id, "/print", forgery).header("x-request-id", "r-1")).await;
    let lines: Vec<Value> =
        server.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let span = json!({"name": "request", "request_id": "r-1", "tenant_id": ext.tenant, "install_id": ext.id});
    let of_request: Value = lines.into_iter().filter(|line| line["span"] == span).collect();
    assert_eq!(column(&of_request, "message"), json!(["invoked", forgery, "to stderr", "served"]));
    assert_eq!(server.metric("alga_invocations_total{outcome=\"ok\"}").await, 1.0);
    assert_eq!(send(server.request("GET", "/metrics")).await.0, 404);
}

#[tokio::test]
async fn every_flag_of_serve_is_also_a_variable() {
    let help = Db::sqlite().printed("serve --help").await;
    let flags = help.lines().filter(|line| line.starts_with("      --")).count();
    assert!(flags > 10 && help.matches("[env:").count() == flags, "{help}");
}

mod sweepers_run_side_by_side {
    crate::support::case!(sqlite, Sqlite, super::sweepers_run_side_by_side);
    crate::support::case!(postgres, Postgres, super::sweepers_run_side_by_side);
}

async fn sweepers_run_side_by_side(db: Db) {
    let installs = together(4, async |_| Ext::new(&db, Door::Library).await).await;
    for ext in &installs {
        let items: Value =
            (0..20).map(|n| json!({"key": n.to_string(), "value": 1, "ttlSeconds": 600})).collect();
        ok(ext.call("bulkPut", json!({"items": items})).await);
        ext.age(600_000).await;
    }
    let servers = together(3, async |_| Server::start(&db, "--sweep-interval 10ms").await).await;
    for ext in &installs {
        eventually("it is swept", async || db.count("records", ext.tenant).await == 0).await;
        assert_eq!(ext.call("changes", json!({})).await["items"].as_array().unwrap().len(), 40);
        ext.verify().await;
    }
    for log in servers.iter().map(Server::log) {
        assert!(!log.contains("WARN"), "{log}");
    }
}
