//! What the console keeps of invocations. The bounds over many tenants are tested beside the code.

use crate::support::{server::*, *};
use std::process::Stdio;
use tokio::io::{AsyncBufReadExt, BufReader};

async fn served() -> (Ext, Server) {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let server = Server::start(&ext.db, "--timeout-ms 120000").await;
    (ext, server)
}

#[tokio::test]
async fn output_and_failures_are_kept_for_their_own_install() {
    let (ext, server) = served().await;
    let neighbour = ext.neighbour(&Folder::standard(Some(&guest("probe")))).await;
    let ask = async |id: &str, path: &str, body: &str| {
        send(server.invoke(ext.id, path, body).header("x-request-id", id)).await.0
    };
    assert_eq!(ask("silent", "/count", "").await, 200);
    assert_eq!(ask("refusing", "/respond", "[404, []]").await, 404);
    assert_eq!(ask("printing", "/print?key=hunter2", "héllo").await, 200);
    assert_eq!(ask("trapping", "/trap", "hunter2").await, 500);
    assert_eq!(ask("unusable", "/respond", "[99, []]").await, 502);

    let kept = server.output(ext.id).await;
    assert_eq!(column(&kept, "requestId"), json!(["unusable", "trapping", "printing"]));
    assert_eq!(column(&kept, "status"), json!([502, 500, 200]));
    assert_eq!(column(&kept, "failed"), json!([true, true, false]));
    let printed = ["method", "path", "stdout", "stderr"].map(|name| kept[2][name].clone());
    assert_eq!(printed, ["POST", "/print", "héllo\n", "to stderr\n"]);
    kept[2]["at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    mentions(&kept[0]["error"], &["response is unusable"]);
    mentions(&kept[1], &["trapped", "on purpose", "wasm backtrace"]);
    assert!(!kept.to_string().contains("hunter2"), "{kept}");
    assert_eq!(server.output(neighbour.id).await, json!([]));

    let folder = Folder::standard(Some(&guest("probe")));
    let upgraded = ext.db.id(&ext.fill(&format!("upgrade ID {folder}")), "installId").await;
    assert_eq!(server.output(upgraded).await, kept);
    let unknown = format!("http://{}/api/installs/{}/output", server.admin, uuid::Uuid::new_v4());
    refused(send(server.client.get(unknown).bearer_auth(ADMIN_TOKEN)).await.1, "NOT_FOUND");
}

#[tokio::test]
async fn an_invocation_that_never_starts_is_a_failure_too() {
    let (ext, server) = served().await;
    ext.cli("disable ID").await;
    assert_eq!(send(server.invoke(ext.id, "/count", "")).await.0, 403);
    let kept = server.output(ext.id).await;
    assert_eq!(column(&kept, "failed"), json!([true]));
    mentions(&kept[0]["error"], &["is disabled"]);
}

#[tokio::test]
async fn a_flood_stays_within_the_bound_and_buries_no_failure() {
    let (ext, server) = served().await;
    assert_eq!(send(server.invoke(ext.id, "/trap", "")).await.0, 500);
    for n in 0..30 {
        let flood = server.invoke(ext.id, "/flood", "10").header("x-request-id", n);
        assert_eq!(send(flood).await.0, 200);
    }
    let kept = server.output(ext.id).await;
    assert!((200 << 10..=256 << 10).contains(&kept.to_string().len()));
    assert_eq!(kept[0]["requestId"], "29");
    mentions(&kept[0]["stdout"], &["more bytes dropped"]);
    assert_eq!(kept.as_array().unwrap().last().unwrap()["path"], "/trap");
}

#[tokio::test]
async fn the_console_of_dev_has_it_too() {
    let (db, folder) = (Db::sqlite(), Folder::standard(Some(&guest("probe"))));
    let mut dev = db.command();
    dev.args(["dev", "--json", "--listen", "127.0.0.1:0", "--timeout-ms", "120000"]);
    let mut dev =
        dev.arg(folder.path()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(dev.stdout.take().unwrap()).lines();
    let line = tokio::time::timeout(Duration::from_secs(900), lines.next_line()).await;
    let said: Value = serde_json::from_str(&line.unwrap().unwrap().expect("dev ended")).unwrap();
    let [url, token, console, install] =
        ["url", "token", "console", "installId"].map(|name| said[name].as_str().unwrap());
    assert_eq!(
        send(client().post(format!("{url}print")).bearer_auth(token).body("hi")).await.0,
        200
    );
    let (_, kept) = send(client().get(format!("{console}api/installs/{install}/output"))).await;
    assert_eq!(column(&kept["entries"], "stdout"), json!(["hi\n"]));
}
