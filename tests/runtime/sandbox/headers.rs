//! The headers that pass to and from a guest are the same through every door.

use super::probe;
use crate::support::{server::send, *};
use base64::{Engine, engine::general_purpose::STANDARD};

#[tokio::test(flavor = "multi_thread")]
async fn no_door_delivers_a_credential() {
    let ext = probe(|_| {}).await;
    let withheld = [
        "Authorization",
        "Cookie",
        "Proxy-Authorization",
        "X-Runner-Auth",
        "X-Runner-Service-Token",
    ];
    let expected = json!([["x-own", "yes"]]);

    let flags = withheld.map(|name| format!("-H {name}:hunter2")).join(" ");
    let said = ext.cli(&format!("invoke ID {flags} -H x-own:yes")).await;
    let seen: Value = serde_json::from_str(said["body"].as_str().unwrap()).unwrap();
    assert_eq!(seen["headers"], expected);

    let request = withheld.iter().fold(http::Request::get("/"), |it, name| it.header(*name, "x"));
    let request = request.header("x-own", "yes").body(Default::default()).unwrap();
    let response = ext.host.invoke(ext.id, request).await.unwrap();
    assert_eq!(serde_json::from_slice::<Value>(response.body()).unwrap()["headers"], expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_urls_password_does_not_reach_a_guest() {
    let folder = Folder::new(json!([]), Some(&guest("hello_http")));
    let ext = Ext::of(&Db::sqlite(), Door::Guest, &folder).await;
    let seen = ext.invoke("http://me:hunter2@localhost:81/authority", "").await.unwrap();
    assert_eq!(seen, "localhost:81");
}

#[tokio::test(flavor = "multi_thread")]
async fn no_door_passes_on_a_header_that_acts_on_the_origin() {
    let ext = probe(|_| {}).await;
    let names = ["Set-Cookie", "X-Accel-Redirect", "Transfer-Encoding", "Content-Length", "X-Own"];
    let body = json!([200, names.map(|name| [name, "9"])]).to_string();

    let said = ext.cli(&format!("invoke ID --path /respond --body {body}")).await;
    assert_eq!(said["headers"], json!([["x-own", "9"]]));

    let request = http::Request::post("/respond").body(body.clone().into()).unwrap();
    let response = ext.host.invoke(ext.id, request).await.unwrap();
    assert_eq!(Vec::from_iter(response.headers().keys()), ["x-own"]);

    let server = Server::start(&ext.db, "--timeout-ms 120000").await;
    let call = json!({
        "context": {"tenant_id": ext.tenant, "install_id": ext.id, "extension_id": "e"},
        "http": {"method": "POST", "path": "/respond", "body_b64": STANDARD.encode(body)},
    });
    let (_, answer) = send(server.execute(ext.tenant).json(&call)).await;
    assert_eq!(answer["headers"], json!({"x-own": "9"}));
}
