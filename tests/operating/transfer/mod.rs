//! Export and import.

pub mod import_files;
pub mod masks;
mod pieces;
mod scale;
mod work;

use super::installing::encodings;
use crate::support::*;
use std::fs;

on_every_backend!(
    an_install_is_copied_exactly,
    a_bad_file_is_named_and_changes_nothing,
    an_export_is_one_snapshot
);

pub async fn import(ext: &Ext, line: &str, content: impl AsRef<[u8]>) -> Value {
    fs::write(ext.db.dir().join("file"), content).unwrap();
    ext.try_cli(line).await
}

async fn fill_variously(ext: &Ext) {
    ext.put_all(&(0..450).map(|n| n.to_string()).collect::<Vec<_>>()).await;
    ok(ext.put_with("expired", json!({"ttlSeconds": 600})).await);
    ok(ext
        .put_with("lasting", json!({"ttlSeconds": 86_400, "metadata": {"z": 1, "a": "é"}}))
        .await);
    ext.age(600_000).await;
    ok(ext.put_text("data", "7", r#"{"z":1.50,"a":[18446744073709551617,"\ud83d\u0000"]}"#).await);
    ok(ext.put_text("other", "\\n\u{2028}", "null").await);
    ok(ext.delete("8").await);
}

async fn an_install_is_copied_exactly(db: Db) {
    let from = Ext::new(&db, Door::Library).await;
    fill_variously(&from).await;
    let (to, exported) = (from.sibling().await, from.printed("export ID").await);
    for _ in 0..2 {
        assert_eq!(
            import(&to, "import ID file", &exported).await,
            json!({"records": 451, "renumbered": 0})
        );
        assert_eq!(to.printed("export ID").await, exported);
    }
    assert_eq!(
        (to.get("lasting").await, to.get_text("7").await),
        (from.get("lasting").await, from.get_text("7").await)
    );
    assert_eq!(to.put("8", 1).await["revision"], 2);
    assert_eq!(to.keys(json!({"metadataFilter": {"a": "é"}})).await, json!(["lasting"]));
    // Bringing back an older state must not bring back a revision that a guard may hold.
    assert_eq!(to.put("9", "newer").await["revision"], 2);
    assert_eq!(import(&to, "import ID file", &exported).await["renumbered"], 1);
    assert_eq!(
        (&to.get("9").await["value"], &to.get("9").await["revision"]),
        (&json!(1), &json!(3))
    );
    to.verify().await;
}

async fn a_bad_file_is_named_and_changes_nothing(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.put_all(&["a", "b"]).await;
    let (exported, target) = (ext.printed("export ID").await, ext.sibling().await);
    let lines: Vec<_> = exported.split_inclusive('\n').collect();
    let plain = |namespace: &str, key: usize| {
        json!({"namespace": namespace, "key": key.to_string(), "value": "v"}).to_string() + "\n"
    };
    let many: String = (0..2500).map(|key| plain("data", key)).collect();
    target.cli("quota set --install ID --max-keys 2500").await;
    let cases = [
        (lines[..3].concat(), vec!["truncated"]),
        (exported[..exported.len() - 40].to_owned(), vec!["line 3", "truncated"]),
        ([lines[0], lines[2], lines[3]].concat(), vec!["line 3", "should have 3 lines"]),
        (lines[1..].concat(), vec!["line 1", "no header"]),
        (exported.clone() + &plain("data", 1), vec!["line 5", "after the end"]),
        (exported.replace("\"version\":1", "\"version\":2"), vec!["version 2"]),
        (String::new(), vec!["empty"]),
        (many.clone() + "\n{oops", vec!["line 2502", "not valid JSON"]),
        (many.clone() + &plain("data", 2500), vec!["line 2501", "QUOTA_EXCEEDED"]),
        (many.clone() + &plain("typed", 1), vec!["line 2501", "schema"]),
        (plain("unknown", 1), vec!["line 1", "unknown"]),
        (plain("data", 1).replace("value", "vaule"), vec!["line 1", "vaule"]),
    ];
    for (content, words) in cases {
        mentions(
            import(&target, "import ID file", content).await,
            &[&words[..], &["nothing was imported"]].concat(),
        );
        assert_eq!(db.count("records", ext.tenant).await, 2);
    }
    mentions(
        import(&target, "import ID file", b"\n\n{\"key\":\"\xe9\"}").await,
        &["line 3", "UTF-8"],
    );
    assert_eq!(
        import(&target, "import ID file --force", many + &plain("data", 2500) + &plain("typed", 1))
            .await["records"],
        2502
    );
    ext.verify().await;
}

async fn an_export_is_one_snapshot(db: Db) {
    use tokio::io::AsyncReadExt;
    let ext = Ext::new(&db, Door::Library).await;
    for batch in 0..50 {
        let items: Value = (0..20)
            .map(|n| json!({"key": format!("{batch}-{n}"), "value": "x".repeat(1000)}))
            .collect();
        ok(ext.call("bulkPut", json!({"items": items})).await);
    }
    let before = ext.printed("export ID").await;
    // The export is larger than a pipe holds, so it is stuck partway while the writes happen.
    let mut exporting = db
        .command()
        .args(["export", &ext.id.to_string()])
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    let mut out = exporting.stdout.take().unwrap();
    let mut during = String::from(out.read_u8().await.unwrap() as char);
    ok(ext.put("zzz", 1).await);
    ok(ext.delete("9-9").await);
    out.read_to_string(&mut during).await.unwrap();
    assert!(during == before);
}

#[tokio::test]
async fn plain_lines_read_the_same_however_they_were_saved() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    // Long enough that characters fall across the reader's chunks.
    let value = "é😀".repeat(9000);
    let line = |key| {
        json!({"namespace": "data", "key": key, "value": value, "metadata": {"m": 1}}).to_string()
    };
    for content in encodings(&format!("\n{}\n\n  \n{}\n{}", line("a"), line("b"), line("c"))) {
        let target = ext.sibling().await;
        assert_eq!(import(&target, "import ID file", content).await["records"], 3);
        let found = target.call("getMany", json!({"keys": ["a", "b", "c"]})).await;
        assert!(column(&found["items"], "value") == json!([value, value, value]));
    }
}

mod a_tenant_is_exported_between_back_ends {
    crate::support::case!(postgres, Postgres, super::a_tenant_is_exported_between_back_ends);
    crate::support::case!(citus, Citus, super::a_tenant_is_exported_between_back_ends);
}

async fn a_tenant_is_exported_between_back_ends(db: Db) {
    let old = Ext::new(&Db::sqlite(), Door::Library).await;
    let (token, next) = (old.token("read").await, Folder::standard(Some(&guest("probe"))));
    let id = old.db.id(&old.fill(&format!("upgrade ID {next}")), "installId").await;
    let first = Ext { id, door: Door::Guest, ..old.clone() };
    fill_variously(&first).await;
    first.sibling().await.cli("disable ID").await;
    let slug = format!("move-{id}");
    let setup = [
        "quota set --tenant TENANT --max-bytes 900000".to_owned(),
        "quota set --install ID --namespace other --max-keys 1".to_owned(),
        "revoke ID --namespace typed --access write".to_owned(),
        format!("mask create {slug}"),
        format!("mask set {slug} --install ID --namespace data --key lasting --state restricted"),
    ];
    for line in setup {
        first.cli(&line).await;
    }
    for line in ["export ID -o out", "tenant export TENANT -o out"] {
        refused(first.try_cli(line).await, "MASKED");
    }
    assert!(
        !first.db.dir().join("out").exists()
            && !first.printed("export ID --skip-masked").await.contains("lasting")
    );
    let exported = first.printed("tenant export TENANT --include-masked").await;
    mentions(first.cli("audit ID").await, &["export.include-masked"]);

    let mut carried = exported.clone();
    for db in [db, Db::sqlite()] {
        let moved = Ext { host: db.host().await, db, ..first.clone() };
        mentions(
            import(&moved, "tenant import file", &carried[..carried.len() - 30]).await,
            &["truncated"],
        );
        assert_eq!(import(&moved, "tenant import file", &carried).await["records"], 451);
        mentions(moved.try_cli("tenant import file").await, &["exists already"]);
        carried = moved.printed("tenant export TENANT --include-masked").await;
        assert!(carried == exported);
        assert_eq!(moved.put("7", 1).await["revision"], 3);
        refused(moved.get("lasting").await, "MASKED");
        refused(moved.put_text("other", "more", "1").await, "QUOTA_EXCEEDED");
        refused(moved.put_text("typed", "k", "1").await, "UNAUTHORIZED");
        let server = Server::start(&moved.db, "").await;
        assert_eq!(
            server::send(
                server
                    .request("GET", &format!("/api/ext-storage/install/{id}/usage"))
                    .bearer_auth(&token)
            )
            .await
            .0,
            200
        );
        moved.verify().await;
    }
}

on_every_backend!(an_import_is_judged_by_its_net_effect);

async fn an_import_is_judged_by_its_net_effect(db: Db) {
    let (ext, large) = (Ext::new(&db, Door::Library).await, "x".repeat(1000));
    ok(ext.put("a", 1).await);
    ok(ext.put("b", &*large).await);
    ext.cli("quota set --install ID --max-bytes 1100").await;
    let line = |key: &str, value: &str| {
        format!("{}\n", json!({"namespace": "data", "key": key, "value": value}))
    };
    // So many lines lie between the two that they are saved apart.
    let swap = line("a", &large) + &line("c", "").repeat(2500) + &line("b", "");
    ok(import(&ext, "import ID file", swap.clone()).await);
    let refusal = import(&ext, "import ID file", swap + &line("c", &large) + &line("d", "")).await;
    mentions(refusal, &["line 2503", "QUOTA_EXCEEDED"]);
    assert_eq!(ext.keys(json!({})).await, json!(["a", "b", "c"]));
    ext.verify().await;
}
