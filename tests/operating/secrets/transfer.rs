//! Exports carry ciphertext, and imports encrypt.

use super::*;
use crate::support::database::SECRET_KEY;
use std::fs;

on_every_backend!(a_tenant_is_exported_with_its_secrets);

async fn a_tenant_is_exported_with_its_secrets(db: Db) {
    let source = Ext::secret(&Db::sqlite()).await;
    hold_past_expiry(&source).await;
    ok(source.put("k", SECRET).await);
    ok(source.put("null", Value::Null).await);
    let line = "tenant export TENANT --include-masked";
    let export = source.printed(line).await;
    assert!(!export.contains(SECRET) && !export.contains(r#""value""#));
    // An earlier release needs `value`, and the definition's `namespaces`, and so refuses the file.
    mentions(&export, &[r#""definition":{"namespaces+secrets":"#]);
    fs::write(db.dir().join("tenant.jsonl"), &export).unwrap();

    for (keys, why) in [("", "secret new-key"), (OTHER_KEY, "lacks the key")] {
        let db = Db { secret_keys: keys.into(), ..db.clone() };
        mentions(db.cli("tenant import tenant.jsonl").await, &[why]);
    }
    db.ok("tenant import tenant.jsonl").await;
    let moved = Ext { host: db.host().await, db, ..source.clone() };
    assert_eq!(moved.get("k").await, source.get("k").await);
    assert_eq!(moved.printed(line).await, export);
    moved.verify().await;
}

#[tokio::test]
async fn an_export_imports_only_where_it_belongs() {
    let (ext, folder) = (Ext::secret(&Db::sqlite()).await, Folder::standard(None).all_secret());
    ok(ext.put("k", SECRET).await);
    let export = ext.printed("export ID").await;
    let import = async |target: &Ext, text: &str| {
        fs::write(ext.db.dir().join("file.jsonl"), text).unwrap();
        target.try_cli("import ID file.jsonl").await
    };
    assert_eq!(ok(import(&ext, &export).await)["renumbered"], 0);
    for (from, to) in [(r#""key":"k""#, r#""key":"j""#), (r#""data""#, r#""other""#)] {
        mentions(import(&ext, &export.replace(from, to)).await, &["line 2", "does not decrypt"]);
    }
    mentions(import(&ext.neighbour(&folder).await, &export).await, &["does not decrypt"]);
    mentions(import(&ext.sibling().await, &export).await, &["the value is a secret"]);

    // A backup outlives its install, and comes back under the newest key.
    ext.cli("uninstall ID --purge").await;
    let again = with_keys(&ext.sibling_of(&folder).await, &[OTHER_KEY, SECRET_KEY]).await;
    ok(import(&again, &export).await);
    assert_eq!(with_keys(&again, &[OTHER_KEY]).await.get("k").await["value"], SECRET);
}

#[tokio::test]
async fn a_plain_import_encrypts() {
    let source = Ext::new(&Db::sqlite(), Door::Library).await;
    hold_past_expiry(&source).await;
    ok(source.put("exported", SECRET).await);
    let by_hand = json!([
        {"namespace": "data", "key": "by-hand", "value": SECRET},
        {"namespace": "data", "key": "dated", "value": SECRET, "ttlExpiresAt": "2999-01-01T00:00:00Z"},
    ]);
    let files = Folder::standard(None)
        .with("export.jsonl", source.printed("export ID --include-masked").await)
        .with("by-hand.json", by_hand.to_string());

    let ext = Ext::secret(&Db::sqlite()).await;
    ext.cli("mask create case").await;
    ext.cli("mask set case --install ID --namespace data --key held --state restricted").await;
    ext.cli(&format!("import ID {files}/export.jsonl")).await;
    ext.cli(&format!("import ID {files}/by-hand.json")).await;
    assert_eq!(files_with(ext.db.dir(), SECRET), [""; 0]);
    assert_eq!(ext.cli("secret status").await["keys"][0]["values"], 4);
    let found = ext.call("list", json!({"includeValues": true})).await;
    assert_eq!(column(&found["items"], "value"), json!([SECRET, SECRET, SECRET]));
    ext.verify().await;
}

#[tokio::test]
async fn an_undecryptable_secret_is_named_and_force_imports_the_rest() {
    let ext = Ext::secret(&Db::sqlite()).await;
    for key in ["sound", "damaged"] {
        ok(ext.put(key, SECRET).await);
    }
    let misplace =
        "UPDATE alga.records SET value = (SELECT value FROM alga.records WHERE key = 'sound')";
    ext.db.sql(misplace).await;
    let named = json!([{"installId": ext.id, "namespace": "data", "key": "damaged"}]);
    for (export, import) in [("export ID", "import ID"), ("tenant export TENANT", "tenant import")]
    {
        let output = ext.db.output(&ext.fill(export)).await;
        mentions(String::from_utf8_lossy(&output.stderr), &["damaged", "does not decrypt"]);
        assert_eq!(ext.cli(&format!("{export} -o file")).await["undecryptable"], named);
        let target = match import {
            "import ID" => ext.clone(),
            _ => Ext::existing(&Db::sqlite(), ext.tenant, ext.id).await,
        };
        fs::write(target.db.dir().join("file"), output.stdout).unwrap();
        let line = format!("{import} file");
        mentions(target.try_cli(&line).await, &["does not decrypt", "--force"]);
        let done = target.cli(&format!("{line} --force")).await;
        assert_eq!((&done["records"], &done["undecryptable"]), (&json!(1), &named));
        assert_eq!(target.get("sound").await["value"], SECRET);
    }
}
