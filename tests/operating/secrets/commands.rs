//! What authors and operators do with secrets on the command line.

use super::*;
use crate::support::server::{client, send};
use std::{fs, os::unix::fs::PermissionsExt, process::Stdio};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

/// Runs a command with this on its standard input, and gives what it printed with `--json`.
async fn piped(mut command: tokio::process::Command, line: &str, input: &str) -> Value {
    command.args(line.split(' ')).arg("--json");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).await.unwrap();
    serde_json::from_slice(&child.wait_with_output().await.unwrap().stdout).unwrap()
}

#[tokio::test]
async fn put_reads_standard_input() {
    let ext = Ext::secret(&Db::sqlite()).await;
    let put = async |flags: &str, input: &str| {
        piped(ext.db.command(), &ext.fill(&format!("storage put ID data k{flags}")), input).await
    };
    for (flags, input, stored) in [
        ("", "{\n  \"user\": \"me\"\n}\n", json!({"user": "me"})),
        (" -", "\u{feff}\"text\"\r\n", json!("text")),
        (" --text", "two \"lines\"\nof it\r\n", json!("two \"lines\"\nof it")),
        (" --text", "12", json!("12")),
    ] {
        ok(put(flags, input).await);
        assert_eq!(ext.get("k").await["value"], stored);
    }
    let unquoted = put("", SECRET).await.to_string();
    assert!(unquoted.contains("--text") && !unquoted.contains(SECRET), "{unquoted}");
    mentions(put(" --text", "\n").await, &["standard input is empty"]);
    assert_eq!(ext.get("k").await["value"], "12");
}

#[tokio::test]
async fn check_and_show_name_the_secret_namespaces() {
    let folder =
        Folder::new(json!([{"name": "a", "secret": true}, {"name": "b", "secret": false}]), None);
    let ext = Ext::of(&Db::sqlite(), Door::Library, &folder).await;
    let keyless = with_keys(&ext, &[]).await;
    assert_eq!(keyless.cli(&format!("check {folder}")).await["secretNamespaces"], json!(["a"]));
    mentions(keyless.printed(&format!("check {folder}")).await, &["a (secret), b"]);
    assert_eq!(column(&keyless.cli("show ID").await["grants"], "secret"), json!([true, false]));

    for (declaration, why) in [
        (json!({"name": "a", "secrets": true}), "did you mean \"secret\""),
        (json!({"name": "a", "secret": "yes"}), "expected a boolean"),
        (
            json!({"name": "a", "secret": true, "indexes": [{"name": "i", "fields": ["/n"]}]}),
            "cannot have indexes",
        ),
    ] {
        let folder = Folder::new(json!([declaration]), None);
        mentions(ext.db.refusal(&format!("check {folder}")).await, &[why]);
    }
    let at_top = |value| json!({"name": "n", "version": "1", "secret": value}).to_string();
    let folder = folder.with("manifest.json", at_top(json!(true)));
    mentions(ext.db.refusal(&format!("check {folder}")).await, &["belongs in each"]);
    let folder = folder.with("manifest.json", at_top(json!("the platform's")));
    ext.cli(&format!("check {folder}")).await;
}

#[tokio::test]
async fn dev_keeps_a_key_of_its_own() {
    let (db, mut project) =
        (Db::sqlite(), Folder::new(json!([{"name": "data"}]), Some(&guest("probe"))));
    let dir = project.path().to_owned();
    let command = || {
        let mut command = db.command();
        command.current_dir(&dir).env_remove("ALGA_DATABASE_URL").env_remove("ALGA_SECRET_KEYS");
        command
    };
    let log = db.dir().join("dev.log");
    let start = async || {
        let mut dev = command();
        dev.args(["dev", "--json", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped());
        let mut dev = dev.stderr(fs::File::create(&log).unwrap()).spawn().unwrap();
        let line = BufReader::new(dev.stdout.as_mut().unwrap()).lines().next_line().await;
        (dev, serde_json::from_str::<Value>(&line.unwrap().unwrap()).unwrap())
    };
    let get = async |said: &Value, key: &str| {
        let request = client().post(format!("{}call", said["url"].as_str().unwrap()));
        let get = json!({"operation": "get", "namespace": "data", "key": key});
        send(request.bearer_auth(said["token"].as_str().unwrap()).json(&get)).await.1["value"]
            .take()
    };
    let (mut dev, said) = start().await;
    let put = async |key: &str| {
        let line = format!("storage put {} data {key} --text", said["installId"].as_str().unwrap());
        ok(piped(command(), &line, SECRET).await);
    };
    put("before").await;
    project = project.all_secret();
    let reloaded = async || fs::read_to_string(&log).unwrap().matches("Ready in").count() == 2;
    eventually("dev has reloaded", reloaded).await;
    put("after").await;
    assert_eq!(get(&said, "after").await, SECRET);
    assert_eq!(
        [files_with(project.path(), SECRET), files_with(db.dir(), SECRET)].concat(),
        [""; 0]
    );

    dev.kill().await.unwrap();
    let (_dev, said) = start().await;
    assert_eq!(get(&said, "before").await, SECRET);
    assert_eq!(fs::metadata(dir.join(".alga/secret.key")).unwrap().permissions().mode() & 0o77, 0);
    assert_eq!(fs::read_to_string(dir.join(".alga/.gitignore")).unwrap(), "*\n");
}
