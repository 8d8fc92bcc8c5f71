//! The same guest under `wasmtime serve`.

use super::*;
use std::process::Stdio;
use tokio::io::{AsyncBufReadExt, BufReader};

#[tokio::test]
async fn wasmtime_serve_gives_the_same_answers() {
    run(std::process::Command::new("sh").arg(repo("tests/wasmtime.sh")));
    let program = repo("target/tools/wasmtime");
    let kv = Kv::of_draft(&Db::sqlite(), false).await;
    let mut theirs = tokio::process::Command::new(program)
        .args(["serve", "-C", "cache=n", "-S", "cli,keyvalue", "--addr", "127.0.0.1:0"])
        .arg(repo("target/guests/wasm32-wasip2/release/keyvalue_draft.wasm"))
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(theirs.stderr.take().unwrap()).lines();
    let said = lines.next_line().await.unwrap().unwrap();
    let url = &said[said.find("http://127.0.0.1:").expect(&said)..];

    // wasmtime's bucket lasts only while it is open, so this is one request.
    let (binary, long) = (bytes((0..=255).collect::<Vec<u8>>()), "k".repeat(256));
    let many: Vec<_> = (0..250).map(|at| json!([format!("many/{at}"), at.to_string()])).collect();
    let calls = json!([
        ["open", "missing"],
        ["open", ""],
        ["list"],
        ["get", "a"],
        ["exists", "a"],
        ["delete", "a"],
        ["set", "a", "text"],
        ["get", "a"],
        ["exists", "a"],
        ["set", "a", ""],
        ["get", "a"],
        ["set", "b/c", binary],
        ["get", "b/c"],
        ["set", long, "{\"n\": 1}"],
        ["get", long],
        ["increment", "n", 5],
        ["increment", "n", 0],
        ["get", "n"],
        ["set", "n", "40"],
        ["increment", "n", 2],
        ["increment", "most", u64::MAX],
        ["get", "most"],
        ["increment", "b/c", 1],
        ["get", "b/c"],
        ["set-many", [["x", "1"], ["y", "2"], ["x", "3"]]],
        ["set-many", many],
        ["get-many", ["y", "none", "x", "many/249", "y"]],
        ["get-many", []],
        ["delete-many", ["x", "none", "many/7"]],
        ["delete", "a"],
        ["list"],
    ]);
    let response = server::client().post(url.trim()).json(&calls).send().await.unwrap();
    let mut answers = [kv.script(&calls).await, response.json().await.unwrap()];
    for answer in answers.iter_mut().flatten() {
        // The interface fixes neither the order of keys nor the words of an error.
        if let Some(Value::Array(keys)) = answer.get_mut("keys") {
            keys.sort_by_key(Value::to_string);
        }
        if let Some(error) = answer.get_mut("error").filter(|it| *it != "no-such-store") {
            *error = "other".into();
        }
    }
    assert_eq!(answers[0], answers[1]);
    assert_eq!(answers[0].iter().filter(|it| it.get("error").is_some()).count(), 2);
}
