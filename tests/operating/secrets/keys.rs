//! Keys that are missing, wrong or replaced.

use super::*;
use crate::support::database::SECRET_KEY;

on_every_backend!(a_wrong_key_loses_nothing, a_secret_counts_as_its_plain_value);

async fn a_wrong_key_loses_nothing(db: Db) {
    let ext = Ext::secret(&db).await;
    // Larger than what a host remembers of a record.
    let large = json!({"text": SECRET.repeat(100)});
    ok(ext.put("k", large.clone()).await);
    ok(ext.put("n", 5).await);
    for keys in [&[OTHER_KEY][..], &[]] {
        let wrong = with_keys(&ext, keys).await;
        let put = json!({"type": "put", "namespace": "data", "key": "k", "value": 1});
        for (operation, fields) in [
            ("get", json!({"key": "k"})),
            ("getMany", json!({"keys": ["k"]})),
            ("list", json!({"includeValues": true})),
            ("put", json!({"key": "k", "value": 1})),
            ("patch", json!({"key": "k", "patch": {"text": null}})),
            ("increment", json!({"key": "n", "by": 1})),
            ("bulkPut", json!({"items": [{"key": "new", "value": 1}, {"key": "n", "value": 1}]})),
            ("commit", json!({"mutations": [put]})),
        ] {
            let answer = wrong.call(operation, fields).await;
            mentions(&answer, &["ALGA_SECRET_KEYS"]);
            assert_eq!(refused(answer, "INTERNAL_ERROR")["reason"], "missing-key");
        }
        assert_eq!(wrong.keys(json!({})).await, json!(["k", "n"]));
        wrong.verify().await;
    }
    let found = ext.call("getMany", json!({"keys": ["k", "n"]})).await["items"].take();
    assert_eq!(
        (column(&found, "value"), column(&found, "revision")),
        (json!([large, 5]), json!([1, 1]))
    );

    let keyless = with_keys(&ext, &[]).await;
    mentions(keyless.put("new", 1).await, &["holds no key"]);
    // If the key is lost for good, deleting makes way for a new value.
    ok(keyless.delete("k").await);
    let fresh = with_keys(&ext, &[OTHER_KEY]).await;
    ok(fresh.put("k", 2).await);
    assert_eq!(fresh.get("k").await["value"], 2);
}

async fn a_secret_counts_as_its_plain_value(db: Db) {
    let secret = Ext::secret(&db).await;
    let plain = secret.sibling().await;
    let largest = "é".repeat(32_767);
    for ext in [&secret, &plain] {
        for length in 0..6 {
            ok(ext.put(&length.to_string(), "x".repeat(length)).await);
        }
        ok(ext.put("largest", &*largest).await);
        assert_eq!(ext.get("largest").await["value"], largest);
        invalid(ext.put("larger", format!("{largest}x")).await, "value");
        // Another host has to load the size of what it replaces.
        ok(ext.elsewhere().await.put("5", "shorter or longer").await);
    }
    assert_eq!(secret.usage().await, plain.usage().await);
    secret.verify().await;
}

#[test]
fn rotation_on_sqlite() {
    database::with(Backend::Sqlite, rotation_changes_only_the_key);
}

#[test]
fn rotation_on_postgres() {
    database::with(Backend::Postgres, rotation_changes_only_the_key);
}

/// Rotation covers a whole database, so on Citus it cannot share the other tests' one.
#[tokio::test]
#[ignore = "needs Citus"]
async fn rotation_on_citus() {
    let (_cluster, db) = Db::own_citus();
    rotation_changes_only_the_key(db).await;
}

async fn rotation_changes_only_the_key(db: Db) {
    let old = Ext::secret(&db).await;
    hold_past_expiry(&old).await;
    fill(&old, 450).await;
    ok(old.put_with("count", json!({"namespace": "other", "value": 0})).await);
    let uninstalled = old.neighbour(&Folder::standard(None).all_secret()).await;
    ok(uninstalled.put("k", SECRET).await);
    uninstalled.cli("uninstall ID").await;
    let (both, new) =
        (with_keys(&old, &[OTHER_KEY, SECRET_KEY]).await, with_keys(&old, &[OTHER_KEY]).await);
    let status = both.cli("secret status").await;
    assert_eq!(column(&status["keys"], "values"), json!([0, 453]));
    assert_eq!(column(&status["keys"], "needed"), json!([true, true]));
    let too_soon = new.try_cli("secret rotate").await;
    assert_eq!((&too_soon["reencrypted"], &too_soon["unreadable"]), (&json!(0), &json!(453)));

    let before = (both.get("k7").await, both.call("changes", json!({"latest": true})).await);
    let increment = json!({"namespace": "other", "key": "count", "by": 1});
    let (mut rotation, mut added) = (std::pin::pin!(both.cli("secret rotate")), 0);
    let report = loop {
        added += 1;
        assert_eq!(both.call("increment", increment.clone()).await["value"], added);
        if let Ok(report) = tokio::time::timeout(Duration::from_millis(1), &mut rotation).await {
            break report;
        }
    };
    assert_eq!(report["reencrypted"], 452);
    assert_eq!(column(&report["keys"], "needed"), json!([true, false]));
    mentions(both.printed("secret rotate").await, &["Re-encrypted 0", "Key 2 is no longer needed"]);

    assert_eq!(new.get("k7").await, before.0);
    assert_eq!(new.call("increment", increment).await["value"], added + 1);
    let since = new.call("changes", json!({"resumeToken": before.1["resumeToken"]})).await;
    assert_eq!(since["items"], json!([]));
    assert_eq!(new.cli("secret status").await["keys"][0]["values"], 453);
    mentions(new.cli("audit ID").await, &["secret.rotate"]);
    new.verify().await;
}

#[test]
fn a_killed_rotation_keeps_its_pieces() {
    database::with(Backend::Postgres, async |db| {
        let old = Ext::secret(&db).await;
        fill(&old, 450).await;
        let both = with_keys(&old, &[OTHER_KEY, SECRET_KEY]).await;
        // The last key, which keeps the third piece waiting.
        let blocker =
            db.begin("BEGIN; SELECT 1 FROM alga.records WHERE key = 'k99' FOR UPDATE").await;
        let mut rotation = both.db.command().args(["secret", "rotate"]).spawn().unwrap();
        db.until_waiting(1).await;
        rotation.kill().await.unwrap();
        drop(blocker);
        assert_eq!(column(&both.cli("secret status").await["keys"], "values"), json!([400, 50]));
        assert_eq!(both.cli("secret rotate").await["reencrypted"], 50);
    });
}

#[tokio::test]
async fn without_a_key_nothing_secret_is_installed() {
    let ext = with_keys(&Ext::new(&Db::sqlite(), Door::Library).await, &[]).await;
    let folder = Folder::standard(None).all_secret();
    for line in
        [format!("install {folder} --tenant TENANT"), format!("upgrade ID {folder} --force")]
    {
        mentions(ext.try_cli(&line).await, &["is secret", "ALGA_SECRET_KEYS", "secret new-key"]);
    }
    mentions(ext.host.install(ext.tenant, folder.path()).await.unwrap_err(), &["secret new-key"]);
    assert_eq!(column(&ext.cli("installs").await["installs"], "state"), json!(["active"]));

    let key = ext.cli("secret new-key").await["key"].take();
    assert_ne!(key, ext.cli("secret new-key").await["key"]);
    let key = key.as_str().unwrap();
    with_keys(&ext, &[key]).await.cli(&format!("install {folder} --tenant TENANT")).await;
    let cut = &key[..40];
    let said = Db { secret_keys: format!("{key},{cut}"), ..ext.db }.refusal("installs").await;
    mentions(&said, &["key 2 of ALGA_SECRET_KEYS has 30 bytes"]);
    assert!(!said.contains(cut));
}
