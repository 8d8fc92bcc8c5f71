//! Purging, verifying, upgrading and restoring, beside other work.

use crate::support::*;
use std::process::Stdio;

on_every_backend!(a_repair_is_exact_beside_writers, a_purge_leaves_no_rows);

async fn import(ext: &Ext, records: usize) {
    let line =
        |at| format!("{}\n", json!({"namespace": "data", "key": format!("k{at}"), "value": 1}));
    std::fs::write(ext.db.dir().join("lines"), (0..records).map(line).collect::<String>()).unwrap();
    ext.cli("import ID lines").await;
}

async fn spoil_counters(ext: &Ext) {
    let (db, tenant) = (&ext.db, ext.tenant);
    let spoil = format!("UPDATE alga.scopes SET keys = keys + 7 WHERE {}", db.of(tenant));
    db.sql(&format!("{}; {spoil}; COMMIT", db.lock(tenant))).await;
}

case!(verify_reports_a_fault_without_the_tenants_lock, Postgres, async |db| {
    let ext = Ext::new(&db, Door::Library).await;
    spoil_counters(&ext).await;
    let _lock = db.hold(ext.tenant).await;
    let verified = tokio::time::timeout(Duration::from_secs(30), ext.try_cli("verify")).await;
    mentions(verified.expect("verify waits for the lock"), &["the counters say 7 keys"]);
});

async fn a_repair_is_exact_beside_writers(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    import(&ext, 1000).await;
    spoil_counters(&ext).await;
    let keep_writing = async {
        for at in 0.. {
            ok(ext.put(&format!("new{}", at % 3000), at).await);
        }
    };
    tokio::select! {
        _ = together(3, async |_| ext.cli("verify --tenant TENANT --repair").await) => {}
        () = keep_writing => {}
    }
    ext.verify().await;
}

async fn a_purge_leaves_no_rows(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let sibling = ext.sibling().await;
    import(&ext, 2500).await;
    ok(ext.delete("k0").await);
    ok(sibling.put("kept", 1).await);
    ext.cli("uninstall ID --purge").await;
    ext.verify().await;
    assert_eq!(ext.cli("usage --tenant TENANT").await["keys"], 1);
    assert_eq!(db.count("records", ext.tenant).await + db.count("tombstones", ext.tenant).await, 1);
    ext.cli("tenant delete TENANT --purge").await;
    assert_eq!(db.count("records", ext.tenant).await + db.count("scopes", ext.tenant).await, 0);
}

case!(a_purge_goes_in_pieces_and_the_sweeper_finishes_a_killed_one, Postgres, async |db| {
    let ext = Ext::new(&db, Door::Library).await;
    import(&ext, 5000).await;
    // The last key in order, so the purge stops just before its end.
    let last = db.begin("BEGIN; SELECT 1 FROM alga.records WHERE key = 'k999' FOR UPDATE").await;
    let mut purge = db.command();
    purge.args(ext.fill("uninstall ID --purge").split(' ')).stdout(Stdio::null());
    let mut purge = purge.spawn().unwrap();
    db.until_waiting(1).await;
    purge.kill().await.unwrap();
    drop(last);
    assert!((1..=1000).contains(&db.count("records", ext.tenant).await));
    refused(ext.try_cli("show ID").await, "NOT_FOUND");
    ext.verify().await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(
        (db.count("records", ext.tenant).await, db.count("scopes", ext.tenant).await),
        (0, 1)
    );
    ext.verify().await;
});

#[tokio::test(flavor = "multi_thread")]
async fn what_is_purged_leaves_the_sqlite_file_and_its_log() {
    for purge in ["uninstall ID --purge", "tenant delete TENANT --purge"] {
        // The test's own host keeps the file open, as a server would, so the log is not removed.
        let ext = Ext::new(&Db::sqlite(), Door::Library).await;
        for size in [3000, 2000, 1] {
            ok(ext.put("private-key", "private-value".repeat(size)).await);
        }
        ok(ext.put("private-too", "private-value".repeat(3000)).await);
        ext.cli(purge).await;
        // Another program reads them: closing a file here would drop the host's locks on it.
        let mut grep = std::process::Command::new("grep");
        let found = grep.args(["-rl", "private-"]).arg(ext.db.dir()).output().unwrap();
        assert_eq!(found.status.code(), Some(1), "{purge}: {found:?}");
    }
}

case!(an_upgrade_sees_a_write_that_the_clock_dates_before_it, Postgres, async |db| {
    let ext = Ext::of(&db, Door::Library, &Folder::with_schema(json!({}))).await;
    let stricter = Folder::with_schema(json!({"type": "integer"}));
    db.sql("CREATE FUNCTION backdate() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.updated_at = 0; RETURN NEW; END';
            CREATE TRIGGER backdate BEFORE INSERT ON alga.records FOR EACH ROW EXECUTE FUNCTION backdate()").await;
    // The put gets the lock first, after the upgrade has checked the records that were there.
    let lock = db.hold(ext.tenant).await;
    let upgrade = async {
        db.until_waiting(1).await;
        ext.try_cli(&format!("upgrade ID {stricter}")).await
    };
    let release = async {
        db.until_waiting(2).await;
        drop(lock);
    };
    let (_, upgraded, ()) =
        tokio::join!(ext.cli("storage put ID data late true"), upgrade, release);
    mentions(refused(upgraded, "VALIDATION_FAILED"), &["late"]);
});

#[tokio::test]
async fn an_upgrade_that_loses_the_component_needs_force() {
    let ext = Ext::new(&Db::sqlite(), Door::Guest).await;
    let without = Folder::standard(None);
    mentions(
        ext.db.refusal(&ext.fill(&format!("upgrade ID {without}"))).await,
        &["entry", "--force"],
    );
    ok(ext.put("k", 1).await);
    ext.cli(&format!("upgrade ID {without} --force")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_resume_token_is_foreign_to_a_restored_database() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let token = async |fields| ext.call("changes", fields).await["resumeToken"].clone();
    ext.put_all(&["a", "b"]).await;
    let shared = token(json!({})).await;
    let file = ext.db.dir().join("backup.db");
    ext.db.sql(&format!("VACUUM INTO '{}'", file.display())).await;
    let backup = Db { url: format!("sqlite://{}", file.display()), ..ext.db.clone() };
    ext.put_all(&["c", "d"]).await;
    let lost = [token(json!({})).await, token(json!({"latest": true})).await];

    let restored = Ext { host: backup.host().await, db: backup, ..ext.clone() };
    for keys in [["c", "d"], ["e", "f"]] {
        restored.put_all(&keys).await;
        for token in &lost {
            let answer = restored.call("changes", json!({"resumeToken": token})).await;
            assert_eq!(refused(answer, "VALIDATION_FAILED")["reason"], "foreign");
        }
    }
    let page = restored.call("changes", json!({"resumeToken": shared})).await;
    assert_eq!(column(&page["items"], "key"), json!(["c", "d", "e", "f"]));
}
