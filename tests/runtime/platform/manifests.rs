use super::*;
use crate::operating::installing::refuses;

async fn check(folder: Folder) -> Value {
    Db::sqlite().ok(&format!("check {folder}")).await
}

#[tokio::test]
async fn a_manifest_is_taken_as_the_platform_writes_it() {
    let capabilities = [" CAP:Storage.KV ", "secrets.get", "cap:ui.proxy", "cap:teleport"];
    let rest = json!({
        "capabilities": capabilities, "publisher": "p", "assets": ["ui/**/*"], "events": [],
        "ui": {"type": "iframe", "entry": "ui/index.html"}, "precompiled": {}, "sbom": "s.json",
        "api": {"endpoints": [{"method": "GET", "path": "/", "handler": "dist/main"}]},
    });
    let said = check(with_manifest(rest).with("dist/main.wasm", guest("platform"))).await;
    assert_eq!(said["capabilities"], json!([STORAGE, SECRETS, "cap:ui.proxy"]));
    assert_eq!((&said["storageOnly"], &said["opensOnFirstUse"]), (&json!(false), &json!(true)));
    mentions(&said["warnings"], &["cap:teleport", "alga:extension/ui-proxy"]);
    let refusing = ["ui-proxy", "scheduler", "invoicing", "clients", "services"];
    assert_eq!(
        said["refusingInterfaces"],
        json!(refusing.map(|it| format!("alga:extension/{it}")))
    );

    let named = || with_manifest(json!({"capabilities": [], "entry": "out/a.wasm#handle"}));
    assert_eq!(check(named().with("out/a.wasm", guest("platform"))).await["storageOnly"], false);
    refuses(named(), &["entry", "out/a.wasm"]).await;
    refuses(with_manifest(json!({"capabilities": [STORAGE, 7]})), &["capabilities[1]"]).await;
    refuses(with_manifest(json!({"capabilities": STORAGE})), &["capabilities", "array"]).await;
}

#[tokio::test]
async fn a_manifest_with_a_runtime_needs_no_capabilities() {
    for (fields, file) in [
        (json!({}), "dist/main.wasm"),
        (json!({"capabilities": null}), "dist/main.wasm"),
        (json!({"entry": "a.wasm#handle"}), "a.wasm"),
    ] {
        let ext = install(&Db::sqlite(), with_manifest(fields).with(file, guest("platform"))).await;
        assert_eq!(calls(&ext, json!([["get", "d", "k"]])).await, json!(["!denied"]));
    }
}

#[tokio::test]
async fn what_was_storage_only_stays_so() {
    let declared = json!({"capabilities": {"alga.storage": {"namespaces": [{"name": "data"}]}}});
    let unnamed = |fields| with_manifest(fields).with("dist/main.wasm", "not a component");
    for folder in [unnamed(json!({"runtime": null})), unnamed(declared), storage_only(&[STORAGE])] {
        let said = check(folder).await;
        assert_eq!(said["storageOnly"], true);
        mentions(&said["warnings"], &["storage only", "dist/main.wasm"]);
    }
}

#[tokio::test]
async fn a_key_for_secrets_is_needed_only_to_store_one() {
    let mut db = Db::sqlite();
    db.secret_keys.clear();
    let ext = install(&db, with_guest(&[STORAGE, SECRETS])).await;
    let said = calls(&ext, json!([["put", "data", "k", "v"], ["secret", "k"], ["secrets"]])).await;
    assert_eq!(said, json!([1, "!missing", []]));
    let refusal = refused(put_in(&ext, "secrets", "k").await, "INTERNAL_ERROR");
    assert_eq!((&refusal["reason"], opened(&ext).await), (&json!("missing-key"), json!(["data"])));
}
