//! Asking for origins, showing them, and granting and revoking them. Nothing here makes a call.

use super::*;

const API: &str = "https://api.example.com";
const WILDCARD: &str = "https://*.example.org";

fn asking(origins: &[&str]) -> Folder {
    Folder::new(json!([{"name": "data"}]), None).allowing(origins)
}

fn entry(origin: &str, asked: bool, granted: bool) -> Value {
    json!({"origin": origin, "asked": asked, "granted": granted})
}

on_every_backend!(grants_and_revocations_survive_upgrades_and_an_export);

async fn grants_and_revocations_survive_upgrades_and_an_export(db: Db) {
    let ext = Ext::of(&db, Door::Library, &asking(&[API, WILDCARD])).await;
    let (old, extra) = ("https://old.example.org", "http://extra.example.net:81");
    ext.cli(&format!("revoke ID --origin HTTPS://API.example.com:443/ --origin {old}")).await;
    ext.cli("revoke ID --namespace data --access write").await;
    let expected = json!([
        entry(API, true, false),
        entry(WILDCARD, true, true),
        entry(extra, false, true),
        entry(old, true, false)
    ]);
    let sorted = |mut origins: Value| {
        origins.as_array_mut().unwrap().sort_by_key(ToString::to_string);
        origins
    };
    let expected = sorted(expected);
    assert_eq!(
        sorted(ext.cli(&format!("grant ID --origin {extra}")).await["origins"].take()),
        expected
    );
    let trail = ext.cli("audit ID").await.to_string();
    mentions(
        trail,
        &[&json!({"origins": [API, old]}).to_string(), &json!({"origins": [extra]}).to_string()],
    );

    // A version that drops an origin does not launder its revocation for the next.
    let (dropping, asking_again) = (asking(&[]), asking(&[API, WILDCARD]));
    ext.cli(&format!("upgrade ID {dropping} --keep-id")).await;
    let id = db.id(&ext.fill(&format!("upgrade ID {asking_again}")), "installId").await;
    let (file, elsewhere) = (db.dir().join("tenant.jsonl"), Db::sqlite());
    ext.cli(&format!("tenant export TENANT -o {}", file.display())).await;
    elsewhere.ok(&format!("tenant import {}", file.display())).await;
    for db in [&db, &elsewhere] {
        let mut shown = db.ok(&format!("show {id}")).await;
        assert_eq!(sorted(shown["origins"].take()), expected);
        assert_eq!(column(&shown["grants"], "granted"), json!([["read"]]));
    }
}

#[tokio::test]
async fn every_verb_says_what_is_asked_for() {
    let (db, folder) = (Db::sqlite(), asking(&["https://API.example.com/", API, WILDCARD]));
    let ext = Ext::of(&db, Door::Library, &folder).await;
    for verb in [format!("check {folder}"), ext.fill(&format!("install {folder} --tenant TENANT"))]
    {
        assert_eq!(db.ok(&verb).await["origins"], json!([API, WILDCARD]));
        mentions(db.printed(&verb).await, &[API, WILDCARD]);
    }
    mentions(ext.printed("show ID").await, &[API, WILDCARD]);

    let upgrade = |folder: &Folder| ext.fill(&format!("upgrade ID {folder} --keep-id"));
    let (narrower, wider) = (asking(&[API, "https://a.example.org"]), asking(&[API, WILDCARD]));
    assert_eq!(db.ok(&upgrade(&narrower)).await["newOrigins"], json!([]));
    assert_eq!(db.ok(&upgrade(&wider)).await["newOrigins"], json!([WILDCARD]));
    assert!(!db.printed(&upgrade(&narrower)).await.contains("new origins"));
    mentions(db.printed(&upgrade(&wider)).await, &[&format!("new origins: {WILDCARD}")]);
    mentions(ext.cli("audit ID").await, &["newOrigins"]);
}

#[tokio::test]
async fn a_slip_in_a_grant_or_a_revocation_is_named() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &asking(&[API])).await;
    invalid(ext.try_cli("grant ID --origin api.example.com").await, "origin");
    for line in
        ["grant ID", "grant ID --namespace data", "revoke ID --origin https://a.com --access read"]
    {
        invalid(ext.try_cli(line).await, "arguments");
    }
    mentions(
        &ext.cli("revoke ID --origin https://api.exmaple.com").await["warnings"],
        &["could not call"],
    );
    assert_eq!(ext.cli("revoke ID --origin https://*.example.com").await["warnings"], json!([]));
}

#[tokio::test]
async fn a_slip_in_the_manifest_is_named() {
    let db = Db::sqlite();
    let check = async |more: Value| {
        let manifest = merged(json!({"name": "a", "version": "1"}), more);
        let folder = asking(&[]).with("manifest.json", manifest.to_string());
        db.cli(&format!("check {folder}")).await
    };
    let http = |fields: Value| json!({"capabilities": {"alga.http": fields}});
    for (manifest, words) in [
        (json!({"capabilities": {"alga.https": {}}}), &["did you mean", "alga.http"][..]),
        (json!({"capabilities": {"alga:http": {}}}), &["did you mean", "alga.http"]),
        (json!({"alga.http": {"allow": []}}), &["belongs in", "capabilities"]),
        (json!({"capabilities": {"allow": []}}), &["belongs in", "alga.http"]),
        (http(json!({"alow": []})), &["did you mean", "allow"]),
        (http(json!({"allowed_hosts": []})), &["did you mean", "allow"]),
        (http(json!({"deny": []})), &["deny"]),
        (http(json!([API])), &["alga.http"]),
        (http(json!({"allow": API})), &["alga.http.allow"]),
        (http(json!({"allow": [API, 1]})), &["allow[1]"]),
        (http(json!({"allow": [API, "https://a.com/v1"]})), &["allow[1]", "no path"]),
        (http(json!({"allow": ["*"]})), &["allow[0]"]),
        (http(json!({"allow": vec![API; 101]})), &["the most is 100"]),
    ] {
        let answer = check(manifest).await;
        assert_eq!(code(&answer), "VALIDATION_FAILED", "{words:?}: {answer}");
        mentions(&answer["error"]["message"], words);
    }
    let unrelated = ok(check(json!({"allow": 1, "capabilities": {"alga.smtp": {}}})).await);
    mentions(&unrelated["warnings"], &["alga.smtp", "grants nothing"]);
}
