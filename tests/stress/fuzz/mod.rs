//! Seeded mutation of everything that the host parses itself. Whatever comes in, the answer is a
//! success or a named refusal: never a panic, an internal error or a wrong record.

mod bundles;
mod mutation;
mod requests;

use crate::support::*;
use fastrand::Rng;
use mutation::{mutate, mutate_document, mutate_text};
use std::path::Path;
use uuid::Uuid;

/// Installs for a new tenant. Each install reads its tenant's others, which thousands would make slow.
async fn install_alone(ext: &Ext, path: &Path) -> alga_host::Result<Ext> {
    let tenant = ext.host.create_tenant(&format!("tenant-{}", Uuid::new_v4())).await.unwrap();
    Ok(Ext { id: ext.host.install(tenant, path).await?, tenant, ..ext.clone() })
}

fn with_every_feature() -> Folder {
    let schedule = json!({"name": "s", "cron": "*/15 1-5 * * MON", "timeZone": "Europe/Berlin", "queue": "work", "payload": {}});
    Folder::with_totals(Some(&guest("nothing")))
        .capable(
            "alga.jobs",
            json!({"queues": [{"name": "work", "maxAttempts": 3}], "schedules": [schedule]}),
        )
        .capable("alga.routes", json!({"public": ["/hooks/*"]}))
        .edited(|it| it["capabilities"]["alga.storage"]["namespaces"][0]["historyDays"] = 7.into())
        .edited(|it| it["onUpgrade"] = "work".into())
}

#[tokio::test]
async fn cursors_and_resume_tokens() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Library).await, Rng::with_seed(seed()));
    ext.put_all(&["a", "b"]).await;
    for (operation, given, taken) in
        [("list", "nextCursor", "cursor"), ("changes", "resumeToken", "resumeToken")]
    {
        let genuine =
            ext.call(operation, json!({"limit": 1})).await[given].as_str().unwrap().to_owned();
        for _ in 0..scale(3000, 300_000) {
            let text = mutate_text(&mut random, &genuine);
            let answer = ext.call(operation, json!({taken: text})).await;
            assert_eq!(
                code(&answer),
                if text == genuine { "OK" } else { "VALIDATION_FAILED" },
                "{text:?}"
            );
        }
    }
}

/// Through a guest, since only the WIT hands the host text that no JSON parser has seen.
#[tokio::test]
async fn json_values_metadata_and_patches() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Guest).await, Rng::with_seed(seed()));
    let original =
        r#"{ "a b": [1, -2.50e+3, true, null], "s\"\\": " \u00e9 \\", "o": {"x": {}, "y": [[]]} }"#;
    let (mut stored, mut rejected) = (0, 0);
    for _ in 0..scale(1500, 100_000) {
        let text = mutate_text(&mut random, original);
        let answer: Value =
            serde_json::from_str(&ext.invoke("/put-text", &text).await.unwrap()).unwrap();
        let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
        match code(&answer) {
            "OK" => stored += 1,
            _ => {
                assert!(
                    !is_json || answer.to_string().contains("levels deep"),
                    "{text:?}: {answer}"
                );
                invalid(answer, "value");
                rejected += 1;
                continue;
            }
        }
        let back = ext.get_text("k").await;
        assert!(
            is_json && back.replace(' ', "") == text.replace([' ', '\n', '\r', '\t'], ""),
            "{text:?} came back as {back:?}"
        );
        assert_eq!(serde_json::from_str::<Value>(&back).ok(), serde_json::from_str(&text).ok());
        let request = |fields: &str| format!(r#"{{"namespace":"data","key":"k",{fields}:{text}}}"#);
        let labelled =
            ext.raw(&request(r#""operation":"put","value":{"o":{"x":1}},"metadata""#)).await;
        if !labelled.contains("VALIDATION_FAILED") {
            mentions(
                ext.raw(&request(r#""operation":"list","metadataFilter""#)).await,
                &[r#""key":"k""#],
            );
        }
        mentions(ext.raw(&request(r#""operation":"patch","patch""#)).await, &[r#""revision""#]);
    }
    assert!(stored > 100 && rejected > 100, "{stored} stored, {rejected} rejected");
    ext.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn manifests_and_schemas() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Library).await, Rng::with_seed(seed()));
    let schema = r##"{"$id":"urn:a:b","type":"object","required":["a"],"unevaluatedProperties":false,"patternProperties":{"^x[0-9]{1,3}(a|\\d)$":true},
        "properties":{"a":{"anyOf":[{"$ref":"#/$defs/n"},{"items":{"$ref":"#"}}]}},"$defs":{"n":{"$anchor":"n","multipleOf":0.5,"enum":[1,2]}}}"##;
    let manifest =
        std::fs::read_to_string(Folder::with_schema("").path().join("manifest.json")).unwrap();
    let full = std::fs::read_to_string(with_every_feature().path().join("manifest.json")).unwrap();
    let (wasm, mut installed) = (guest("nothing"), 0);
    for round in 0..scale(600, 40_000) {
        let (file, original) =
            [("manifest.json", &*manifest), ("schema.json", schema), ("manifest.json", &full)]
                [round % 3];
        let content = mutate_document(&mut random, original);
        let shown = String::from_utf8_lossy(&content).into_owned();
        let folder = Folder::with_schema(schema).with("main.wasm", &wasm).with(file, content);
        let outcome = match install_alone(&ext, folder.path()).await {
            Err(error) => error.code().as_str().to_owned(),
            Ok(new) => {
                installed += 1;
                code(&new.put("k", json!({"a": [{"a": 1}], "x1a": 0})).await).to_owned()
            }
        };
        assert!(
            ["OK", "VALIDATION_FAILED", "UNAUTHORIZED"].contains(&&*outcome),
            "{outcome}: {shown}"
        );
    }
    assert!(installed > 20, "{installed}");
}

#[tokio::test(flavor = "multi_thread")]
async fn patterns() {
    let (ext, mut random) = (Ext::new(&Db::sqlite(), Door::Library).await, Rng::with_seed(seed()));
    let original = r"^(?!\.)(?<n>[\w-.\u{e9}\cA]{1,3}|\p{Lu}+?)(?<=\101|\x41)(?i:\uD83D\uDE00)?\b$";
    let mut installed = 0;
    for _ in 0..scale(200, 20_000) {
        let pattern = mutate_text(&mut random, original);
        let schema = json!({"patternProperties": {&pattern: {"pattern": pattern}}});
        let outcome = match install_alone(&ext, Folder::with_schema(schema).path()).await {
            Err(error) => error.code().as_str().to_owned(),
            Ok(new) => {
                installed += 1;
                code(&new.put("k", json!({"éA": "😀"})).await).to_owned()
            }
        };
        assert!(["OK", "VALIDATION_FAILED"].contains(&&*outcome), "{outcome}: {pattern}");
    }
    assert!(installed > 20, "{installed}");
}

mod import_files {
    crate::support::case!(sqlite, Sqlite, super::import_files);
    crate::support::case!(postgres, Postgres, super::import_files);
}

async fn import_files(db: Db) {
    let (original, mut random) = (
        include_str!("../../fixtures/v1/tenant.jsonl"),
        Rng::with_seed(seed() + db.backend as u64),
    );
    let mut imported = 0;
    for _ in 0..scale(40, 2500) {
        let mut lines: Vec<Vec<u8>> = original.lines().map(Into::into).collect();
        let at = random.usize(..lines.len());
        let line = original.lines().nth(at).unwrap();
        lines[at] = match serde_json::from_str::<Value>(line) {
            Ok(_) => mutate_document(&mut random, line),
            Err(_) => mutate(&mut random, line.as_bytes()),
        };
        std::fs::write(db.dir().join("file"), lines.join(&b'\n')).unwrap();
        let (answer, shown) =
            (db.cli("tenant import file").await, String::from_utf8_lossy(&lines[at]));
        assert!(
            ["OK", "VALIDATION_FAILED", "QUOTA_EXCEEDED", "MASKED"].contains(&code(&answer)),
            "{answer}: {shown}"
        );
        if let Some(tenant) = answer["tenantId"].as_str() {
            imported += 1;
            db.ok("verify").await;
            db.ok(&format!("tenant export {tenant} --include-masked -o out")).await;
            db.ok("migrate --to 0 --force").await;
        } else {
            assert_eq!(db.sql("SELECT count(*) FROM alga.scopes").await, [0], "{shown}");
        }
    }
    assert!(imported > 0);
}
