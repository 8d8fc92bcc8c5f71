//! Namespaces that become secret, and that cease to be.

use super::*;

on_every_backend!(an_upgrade_encrypts_and_only_a_forced_one_decrypts, no_caller_meets_the_change);

async fn an_upgrade_encrypts_and_only_a_forced_one_decrypts(db: Db) {
    let (plain, secret) = (Folder::standard(None), Folder::standard(None).all_secret());
    let old = Ext::new(&db, Door::Library).await;
    hold_past_expiry(&old).await;
    fill(&old, 450).await;
    let (export, usage) = (old.printed("export ID --include-masked").await, old.usage().await);
    assert_eq!(rows_with(&old, SECRET).await, 451);

    let id = db.id(&old.fill(&format!("upgrade ID {secret}")), "installId").await;
    let ext = Ext { id, ..old.clone() };
    assert_eq!(rows_with(&ext, SECRET).await, 0);
    if db.backend == Backend::Sqlite {
        assert_eq!(files_with(db.dir(), SECRET), [""; 0]);
    }
    assert_eq!((ext.get("k9").await["value"].take(), ext.usage().await), (nth_value(9), usage));
    ext.verify().await;
    // The retired id still has its old manifest.
    for line in ["storage get ID data k9 --ignore-grants", "export ID --skip-masked -o old.jsonl"] {
        mentions(old.try_cli(line).await, &["is encrypted", "upgraded"]);
    }

    let id = db.id(&ext.fill(&format!("upgrade ID {secret}")), "installId").await;
    let ext = Ext { id, ..ext };
    assert_eq!(ext.get("k9").await["value"], nth_value(9));
    let reverse = format!("upgrade ID {plain} --keep-id");
    mentions(ext.try_cli(&reverse).await, &["is secret", "--force"]);
    let wrong = with_keys(&ext, &[OTHER_KEY]).await;
    mentions(wrong.try_cli(&format!("{reverse} --force")).await, &["lacks the key"]);
    assert_eq!(rows_with(&ext, SECRET).await, 0);
    ext.cli(&format!("{reverse} --force")).await;
    assert_eq!(ext.printed("export ID --include-masked").await, export);
    ext.verify().await;
}

/// Calls go on during each upgrade, so some begin with a cached install that is out of date.
async fn no_caller_meets_the_change(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let (plain, secret) = (Folder::standard(None), Folder::standard(None).all_secret());
    ok(ext.put("k", SECRET).await);
    for operation in ["get", "put"] {
        let call = async || match operation {
            "get" => assert_eq!(ok(ext.get("k").await)["value"], SECRET),
            _ => assert_eq!(code(&ext.put("k", SECRET).await), "OK"),
        };
        for (folder, in_the_clear) in [(&secret, 0), (&plain, 1)] {
            let line = format!("upgrade ID {folder} --keep-id --force");
            let mut upgrade = std::pin::pin!(ext.cli(&line));
            while tokio::time::timeout(Duration::from_millis(5), &mut upgrade).await.is_err() {
                call().await;
            }
            call().await;
            assert_eq!(rows_with(&ext, SECRET).await, in_the_clear);
        }
    }
    ext.verify().await;
}

#[tokio::test]
async fn a_dropped_namespace_stays_secret() {
    let ext = Ext::secret(&Db::sqlite()).await;
    ok(ext.put("k", SECRET).await);
    let without = Folder::new(json!([{"name": "new"}]), None);
    for _ in 0..2 {
        ext.cli(&format!("upgrade ID {without} --keep-id --force")).await;
    }
    mentions(ext.try_cli("storage get ID data k --ignore-grants").await, &["is secret"]);
    ext.cli(&format!("storage put ID data later {SECRET} --text --ignore-grants")).await;
    assert_eq!(files_with(ext.db.dir(), SECRET), [""; 0]);
    assert_eq!(ext.cli("secret status").await["keys"][0]["values"], 2);

    let plain = Folder::standard(None);
    mentions(ext.try_cli(&format!("upgrade ID {plain}")).await, &["is secret", "--force"]);
    let secret = plain.all_secret();
    ext.cli(&format!("upgrade ID {secret} --keep-id")).await;
    let found = ext.elsewhere().await.call("list", json!({"includeValues": true})).await;
    assert_eq!(column(&found["items"], "value"), json!([SECRET, SECRET]));
}

#[tokio::test]
async fn the_entries_of_an_index_go_with_the_plain_values() {
    let indexed =
        Folder::new(json!([{"name": "data", "indexes": [{"name": "i", "fields": ["/1"]}]}]), None);
    let ext = Ext::of(&Db::sqlite(), Door::Library, &indexed).await;
    fill(&ext, 450).await;
    let secret = Folder::new(json!([{"name": "data", "secret": true}]), None);
    ext.cli(&format!("upgrade ID {secret} --keep-id")).await;
    assert_eq!(files_with(ext.db.dir(), SECRET), [""; 0]);
    ext.verify().await;
    mentions(ext.try_cli(&format!("upgrade ID {indexed} --force")).await, &["a second upgrade"]);
}

#[tokio::test]
async fn a_new_schema_is_checked_against_the_plain_values() {
    let ext = Ext::secret(&Db::sqlite()).await;
    ok(ext.put("number", 1).await);
    ok(ext.put("text", SECRET).await);
    let strings = Folder::with_schema(json!({"type": "string"})).all_secret();
    let details = refused(ext.try_cli(&format!("upgrade ID {strings}")).await, "VALIDATION_FAILED");
    assert_eq!(details["conflicts"][0]["keys"], json!(["number"]));
    ok(ext.delete("number").await);
    ext.cli(&format!("upgrade ID {strings}")).await;
}

#[tokio::test]
async fn the_schema_does_not_step_down_past_secrets() {
    let db = Db::sqlite();
    Ext::of(&db, Door::Library, &Folder::new(json!([{"name": "secrets"}]), None)).await;
    let ext = Ext::secret(&db).await;
    mentions(db.cli("migrate --to 4").await, &["has no secret namespaces"]);
    // Earlier releases cannot read a definition without this member.
    let readable = r#"SELECT count(*) FROM alga.installs WHERE definition LIKE '%"namespaces":%'"#;
    assert_eq!(db.sql(readable).await, [1]);
    ext.cli("uninstall ID --purge").await;
    db.ok("migrate --to 4").await;
}
