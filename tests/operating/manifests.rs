//! Slips in a manifest, and the warnings that each command gives.

use super::installing::{manifest, refuses};
use crate::support::*;
use std::{process::Stdio, time::Duration};
use tokio::io::{AsyncBufReadExt, BufReader};

fn with_fields(fields: Value) -> Folder {
    manifest(merged(json!({"name": "a", "version": "1"}), fields).to_string())
}

#[tokio::test]
async fn a_near_miss_is_refused_with_what_was_meant() {
    let storage = |fields| json!({"capabilities": {"alga.storage": fields}});
    let namespace = |field: &str| storage(json!({"namespaces": [{"name": "a", field: true}]}));
    let slips = [
        (json!({"capabilites": {}}), "capabilites", "capabilities"),
        (json!({"capability": {}, "capabilities": {}}), "capability", "capabilities"),
        (json!({"entyr": "main.wasm"}), "entyr", "entry"),
        (json!({"Entry ": "main.wasm"}), "Entry ", "entry"),
        (json!({"entryPoint": "main.wasm"}), "entryPoint", "entry"),
        (json!({"capabilities": {"alga.stroage": {}}}), "alga.stroage", "alga.storage"),
        (json!({"capabilities": {"alga:storage": {}}}), "alga:storage", "alga.storage"),
        (storage(json!({"namespace": []})), "namespace", "namespaces"),
        (namespace("assert_format"), "namespaces[0].assert_format", "assertFormats"),
        (namespace("schema"), "namespaces[0].schema", "schemaReference"),
    ];
    for (fields, written, meant) in slips {
        refuses(with_fields(fields), &[written, &format!("did you mean {meant:?}")]).await;
    }
    refuses(manifest(r#"{"name": "a", "verison": "1"}"#), &["verison", "\"version\""]).await;
}

#[tokio::test]
async fn a_field_at_the_wrong_level_is_told_where_it_belongs() {
    let misplaced = [
        (json!({"namespaces": []}), "\"alga.storage\""),
        (json!({"alga.storage": {}}), "\"capabilities\""),
        (json!({"assertFormats": true}), "\"namespaces\""),
        (json!({"capabilities": {"namespaces": []}}), "\"alga.storage\""),
        (json!({"capabilities": {"entry": "main.wasm"}}), "top level"),
    ];
    for (fields, home) in misplaced {
        refuses(with_fields(fields), &["belongs", home]).await;
    }
}

#[tokio::test]
async fn fields_that_ask_for_nothing_are_ignored() {
    let folder = with_fields(json!({
        "$schema": "x", "runtime": "wasm-js@1", "publisher": "p", "description": "d", "assets": [],
        "ui": {"entry": "index.html"}, "api": {}, "precompiled": {}, "schemaVersion": 1, "sentry": {},
        "capabilities": {},
    }));
    assert_eq!(Db::sqlite().ok(&format!("check {folder}")).await["warnings"], json!([]));
}

#[tokio::test]
async fn every_verb_that_reads_a_package_warns() {
    let namespaces = json!([{"name": "data", "schemaReference": "a.json"}]);
    let capabilities = json!({"acme.mail": {}, "alga.storage": {"namespaces": namespaces}});
    let folder = with_fields(json!({"capabilities": capabilities}))
        .with("a.json", r#"{"format": "date-time", "pattern": "\\Ax"}"#);
    let words = ["acme.mail", "date-time", "assertFormats", "the letter A"];
    let db = Db::sqlite();
    db.ok("tenant create t").await;
    let install = format!("install {folder} --tenant t");
    let upgrade = async || format!("upgrade {} {folder}", db.id(&install, "installId").await);
    for verb in [format!("check {folder}"), install.clone(), upgrade().await] {
        mentions(&db.ok(&verb).await["warnings"], &words);
    }
    for verb in [format!("check {folder}"), install.clone(), upgrade().await] {
        let output = db.output(&verb).await;
        assert!(output.status.success(), "{output:?}");
        mentions(String::from_utf8_lossy(&output.stderr), &words);
    }

    let mut command = db.command();
    command.args(["dev", "--json", "--listen", "127.0.0.1:0"]).arg(folder.path());
    let mut dev = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(dev.stdout.take().unwrap()).lines();
    let mut warnings = async || {
        let line = tokio::time::timeout(Duration::from_secs(120), lines.next_line()).await;
        serde_json::from_str::<Value>(&line.unwrap().unwrap().unwrap()).unwrap()["warnings"].take()
    };
    mentions(warnings().await, &words);
    std::fs::write(folder.path().join("a.json"), r#"{"format": "uuid"}"#).unwrap();
    mentions(warnings().await, &["uuid"]);
}

#[tokio::test]
async fn a_new_project_asserts_formats() {
    let db = Db::sqlite();
    db.ok("new made").await;
    let text = std::fs::read_to_string(db.dir().join("made/manifest.json")).unwrap();
    let made: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(made["capabilities"]["alga.storage"]["namespaces"][0]["assertFormats"], true);
}

#[tokio::test]
async fn a_habit_from_another_format_is_named() {
    let habits = [
        ("{\r\n  // note\r\n}", "comments"),
        ("```json\n{}\n```", "Markdown"),
        ("{\"é\": NaN}", "NaN"),
        ("{“a”: 1}", "double quotes"),
        ("\n", "empty"),
    ];
    for (text, cause) in habits {
        refuses(manifest(text), &["manifest.json", cause]).await;
        refuses(Folder::with_schema(text), &["schema.json", cause]).await;
    }
    refuses(Folder::with_schema(json!({"type": "Object"})), &["/type", "the types are"]).await;
}
