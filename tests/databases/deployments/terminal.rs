//! What a terminal would act on reaches it as text.

use crate::support::*;
use std::process::Command;

const ACTIVE: [char; 6] = ['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}', '\u{200f}', '\u{2028}'];

fn hostile() -> String {
    format!("a{}z", String::from_iter(ACTIVE))
}

#[track_caller]
fn assert_escaped(text: &str) {
    assert!(!text.contains(ACTIVE) && text.contains("202e"), "{text:?}");
}

#[tokio::test]
async fn arguments_are_escaped() {
    let (ext, text) = (Ext::new(&Db::sqlite(), Door::Library).await, hostile());
    ext.cli("mask create m").await;
    for line in [
        text.clone(),
        format!("installs --{text}"),
        format!("show -{text}"),
        format!("serve --read-rate {text}"),
        format!("check {text}"),
        ext.fill(&format!("export ID -o {text}")),
        ext.fill(&format!("mask set m ID --namespace data --key {text} --state {text}")),
    ] {
        let output =
            ext.db.command().env("CLICOLOR_FORCE", "1").args(line.split(' ')).output().await;
        let output = output.unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!said.contains(ACTIVE), "{line:?}: {said:?}");
    }
    assert_escaped(&ext.db.refusal(&text).await);
}

#[tokio::test]
async fn the_log_is_escaped() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let server = Server::start(&ext.db, "--log debug").await;
    server.call(ext.id, "get", json!({"key": hostile()})).await;
    // An HTTP library would percent-encode the path.
    let mut socket = std::net::TcpStream::connect(&server.address).unwrap();
    let request = "GET /\u{9b}\u{202e} HTTP/1.0\r\n\r\n";
    std::io::Write::write_all(&mut socket, request.as_bytes()).unwrap();
    std::io::read_to_string(socket).unwrap();
    assert_escaped(&server.log());
    server.log().lines().for_each(|line| drop(serde_json::from_str::<Value>(line).unwrap()));
}

#[tokio::test]
async fn records_are_escaped_on_a_terminal_and_exact_in_a_pipe() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    ok(ext.put("k", "\u{9b}\u{202e}").await);
    for line in ["storage get ID data k", "storage get ID data k --json", "export ID"] {
        assert!(ext.printed(line).await.contains("\u{9b}\u{202e}"));
        let command = format!("{BINARY} {} --database {}", ext.fill(line), ext.db.url);
        let shown = run(Command::new("script").args(["-qec", &command, "/dev/null"]));
        assert!(shown.contains(r"\u009b\u202e") && !shown.contains('\u{9b}'), "{shown:?}");
    }
}
