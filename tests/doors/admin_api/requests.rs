//! What the admin API makes of bodies, options and clients that leave.

use super::*;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

on_every_backend!(bad_requests_are_refused_and_change_nothing);

async fn bad_requests_are_refused_and_change_nothing(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let before = ext.cli("audit ID").await;
    let mask = |install: &str| json!({"install": install, "namespace": "data", "key": "k", "state": "visible"});
    let cases = [
        ("POST /tenants", json!({}), "name"),
        ("POST /tenants", json!([]), "body"),
        ("POST /tenants", json!({"name": "a\0b"}), "name"),
        ("POST /tenants", json!({"name": "a", "id": "7"}), "id"),
        ("POST /tenants", json!({"name": "a", "ID": "7"}), "ID"),
        ("GET /tenants/a%00b/usage", json!({}), "tenant"),
        ("GET /tenants/%FF/usage", json!({}), "tenant"),
        ("GET /installs?tenant=", json!({}), "tenant"),
        ("GET /installs/nonsense", json!({}), "install"),
        ("GET /installs/a%00%2Fb", json!({}), "install"),
        ("DELETE /tenants/TENANT", json!({"purge": true}), "body"),
        ("DELETE /tenants/TENANT?purge=yes", json!({}), "purge"),
        ("POST /installs/ID/uninstall?purge=true", json!({}), "query"),
        ("POST /installs/ID/uninstall", json!({"force": true}), "force"),
        ("POST /installs/ID/upgrade?dry_run=true", json!({}), "dry_run"),
        ("POST /installs/ID/upgrade", json!({"dryRun": true}), "bundle"),
        ("POST /installs/ID/quota", json!({}), "quota"),
        ("POST /installs/ID/quota", json!({"maxKeys": -1}), "maxKeys"),
        ("POST /installs/ID/quota", json!({"maxBytes": "lots"}), "maxBytes"),
        ("POST /installs/ID/quota", json!({"maxBytes": 1.5}), "maxBytes"),
        ("POST /installs/ID/quota", json!({"maxJournalRows": 0}), "maxJournalRows"),
        ("POST /installs/ID/quota", json!({"namespace": "\0", "maxKeys": 1}), "namespace"),
        ("POST /installs/ID/revoke", json!({"namespace": "data", "access": ["Write"]}), "access"),
        ("POST /installs/ID/revoke", json!({"namespace": "data", "access": []}), "access"),
        ("POST /installs/ID/origins/grant", json!({"origins": []}), "origin"),
        ("POST /installs/ID/origins/grant", json!({"origins": ["example.com/x"]}), "origin"),
        ("POST /installs/ID/tokens", json!({"access": ["admin"]}), "access"),
        ("POST /installs/ID/tokens", json!({"access": ["read"], "expiresIn": "soon"}), "expiresIn"),
        ("POST /tokens/7/revoke", json!({}), "tokenId"),
        ("GET /installs/ID/audit?key=%00", json!({}), "key"),
        ("GET /installs/ID/audit?limit=0", json!({}), "limit"),
        ("GET /installs/ID/audit?limit=100001", json!({}), "limit"),
        ("GET /installs/ID/audit?since=then", json!({}), "since"),
        ("GET /installs/ID/export?skipMasked=true&includeMasked=true", json!({}), "skipMasked"),
        ("POST /installs/ID/import", json!({"key": "k", "value": 1}), "namespace"),
        ("POST /import-tenant", json!({"key": "k", "value": 1}), "file"),
        ("POST /masks", json!({"slug": "A"}), "slug"),
        ("POST /masks/case/set", mask(""), "install"),
    ];
    for (line, body, field) in cases {
        let (method, path) = line.split_once(' ').unwrap();
        let path =
            path.replace("TENANT", &ext.tenant.to_string()).replace("ID", &ext.id.to_string());
        let (status, answer) = send(api(&server, method, &path).json(&body)).await;
        assert_eq!(
            (status, &answer["error"]["details"]["field"]),
            (400, &json!(field)),
            "{line}: {answer}"
        );
    }
    for (method, path) in [("GET", "/masks/%00"), ("POST", "/masks/%00/withdraw"), ("GET", "/none")]
    {
        assert_eq!(send(api(&server, method, path)).await.0, 404, "{path}");
    }
    assert_eq!(send(api(&server, "PUT", "/tenants")).await.0, 405);
    assert_eq!(ext.cli("audit ID").await, before);
}

/// Sends a request's head and the start of its body.
async fn begin(server: &Server, path: &str, length: u64, start: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(&server.admin).await.unwrap();
    let head = format!(
        "POST /api/admin{path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {ADMIN_TOKEN}\r\n\
         connection: close\r\ncontent-length: {length}\r\n\r\n"
    );
    stream.write_all(&[head.as_bytes(), start].concat()).await.unwrap();
    stream
}

#[tokio::test]
async fn bodies_are_bounded() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server = Server::start(&ext.db, "").await;
    let bounds = [
        ("/tenants".to_owned(), 256 << 10),
        (format!("/tenants/{}/installs", ext.tenant), 200 << 20),
        ("/upgrade-all".to_owned(), 200 << 20),
        (format!("/installs/{}/import", ext.id), 4 << 30),
        ("/import-tenant".to_owned(), 4 << 30),
    ];
    for (path, limit) in bounds {
        let mut answer = String::new();
        begin(&server, &path, limit + 1, b"").await.read_to_string(&mut answer).await.unwrap();
        mentions(answer, &["HTTP/1.1 413", &format!("larger than {limit} bytes")]);
    }
    // A body of no declared length is counted as it comes.
    let pieces =
        std::iter::repeat_n(bytes::Bytes::from(vec![0; 1 << 20]), 201).map(Ok::<_, std::io::Error>);
    let endless = reqwest::Body::wrap_stream(futures_util::stream::iter(pieces));
    assert_eq!(send(api(&server, "POST", "/upgrade-all").body(endless)).await.0, 413);
}

#[tokio::test]
async fn an_upload_holds_no_lock_and_half_of_one_imports_nothing() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server = Server::start(&ext.db, "").await;
    let record = br#"{"namespace": "data", "key": "half", "value": 1}"#;
    let mut stream = begin(&server, &format!("/installs/{}/import", ext.id), 1000, record).await;
    // Time enough for the server to take a lock, if it did.
    one_second().await;
    ok(server.call(ext.id, "put", json!({"key": "k", "value": 1})).await);
    stream.shutdown().await.unwrap();
    stream.read_to_end(&mut Vec::new()).await.unwrap();
    assert_eq!(ext.keys(json!({})).await, json!(["k"]));
}

mod a_verb_ends_although_its_client_leaves {
    crate::support::case!(postgres, Postgres, super::a_verb_ends_although_its_client_leaves);
}

async fn a_verb_ends_although_its_client_leaves(db: Db) {
    let (ext, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let body = bundle(&db, &named(Folder::standard(None), "com.example.test", "2")).await;
    let held = db.hold(ext.tenant).await;
    let stream = begin(&server, "/upgrade-all?keepId=true", body.len() as u64, &body).await;
    db.until_waiting(1).await;
    drop(stream);
    eventually("the host sees it leave", async || server.log().contains("the client left")).await;
    drop(held);
    eventually("it is upgraded", async || ext.cli("show ID").await["version"] == "2").await;
}

#[tokio::test]
async fn a_bundle_is_checked_installed_and_served() {
    let db = Db::sqlite();
    let server = Server::start(&db, "").await;
    // curl calls every body a form unless it is told otherwise.
    let post = |path: &str, body: Vec<u8>| {
        let form = "application/x-www-form-urlencoded";
        send(
            api(&server, "POST", path)
                .header("content-type", form)
                .header("x-alga-actor", "ada")
                .body(body),
        )
    };
    ok(post("/tenants", br#"{"name": "a/b c"}"#.into()).await.1);
    let path = "/tenants/a%2Fb%20c/installs";
    let broken = bundle(&db, &Folder::standard(Some(b"not wasm"))).await;
    let (status, refusal) = post(path, broken).await;
    assert_eq!(status, 400);
    mentions(refusal, &["bundle/main.wasm"]);
    let installed =
        ok(post(path, bundle(&db, &Folder::standard(Some(&guest("nothing")))).await).await.1);
    let id = installed["installId"].as_str().unwrap().parse().unwrap();
    assert_eq!(send(server.invoke(id, "/", "")).await.0, 204);
    send(api(&server, "POST", &format!("/installs/{id}/disable")).header("x-request-id", "r-1"))
        .await;
    // The host that has made a change does not wait for its copy of the install to expire.
    assert_eq!(send(server.invoke(id, "/", "")).await.0, 403);
    let trail = db.ok(&format!("audit {id}")).await;
    let mut actors = column(&trail["items"], "actorId").as_array().cloned().unwrap();
    actors.sort_by_key(Value::to_string);
    assert_eq!(actors, ["ada", "ada", "r-1"]);
}
