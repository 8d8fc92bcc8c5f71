//! An install remembers a bounded number of removed keys, and no stale guard gets past that.

use crate::support::*;

on_every_backend!(
    the_oldest_removed_keys_fold_into_a_floor,
    a_stale_guard_never_matches_however_old
);

async fn a_stale_guard_never_matches_however_old(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put_with("lapsed@example.com", json!({"ttlSeconds": 60})).await);
    for revision in 1..=3 {
        assert_eq!(ext.put("ann@example.com", revision).await["revision"], revision);
        refused(
            ext.put_with("ann@example.com", json!({"ifRevision": revision - 1})).await,
            "REVISION_MISMATCH",
        );
        ok(ext.delete("ann@example.com").await);
        ext.age(25 * HOUR_MS).await;
        ext.cli("sweep --tenant TENANT").await;
        let with_text = format!(
            "SELECT count(*) FROM alga.tombstones WHERE {} AND key LIKE '%@%'",
            db.of(ext.tenant)
        );
        assert_eq!(db.sql(&with_text).await, [0]);
        assert_eq!(ext.put(&format!("new-{revision}"), 1).await["revision"], 1);
    }
    ext.verify().await;

    ext.cli("export ID -o aged.jsonl").await;
    let copy = ext.sibling().await;
    copy.cli("import ID aged.jsonl").await;
    let hashed =
        format!("SELECT hashed FROM alga.scopes WHERE {} AND parent_id = 0", db.of(ext.tenant));
    assert_eq!(db.sql(&hashed).await, [2, 2]);
    for ext in [ext, copy] {
        for (key, revision) in [("ann@example.com", 4), ("lapsed@example.com", 2), ("unused", 1)] {
            assert_eq!(ext.put(key, 1).await["revision"], revision, "{key}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_that_were_removed_long_ago_leave_room_for_new_ones() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let columns = [("key", "'gone' || n"), ("revision", "3"), ("removed_at", "0")];
    ext.plant("tombstones", 101_000, &columns).await;
    ext.cli("verify --tenant TENANT --repair").await;
    ext.put_all(&["a"]).await;
    ok(ext.delete("a").await);
    ok(ext.put("b", 1).await);
    ok(ext.put("b", 2).await);
    assert_eq!(ext.put("unused", 1).await["revision"], 1);
    assert_eq!(ext.put("gone1", 1).await["revision"], 4);
}

async fn the_oldest_removed_keys_fold_into_a_floor(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    for value in 0..7 {
        ok(ext.put("oldest", value).await);
    }
    ok(ext.put("kept", 1).await);
    ok(ext.delete("oldest").await);
    ext.age(HOUR_MS).await;
    let lately = (jiff::Timestamp::now().as_millisecond() - 60_000).to_string();
    ext.plant(
        "tombstones",
        99_400,
        &[("key", "'gone' || n"), ("revision", "1"), ("removed_at", &lately)],
    )
    .await;
    ext.cli("verify --tenant TENANT --repair").await;
    assert_eq!(ext.put("new", 1).await["revision"], 1);

    for round in 0..8 {
        for kind in ["put", "delete"] {
            let step = |at| json!({"type": kind, "namespace": "other", "key": format!("{round}-{at}"), "value": 1});
            ok(ext
                .call("commit", json!({"mutations": (0..100).map(step).collect::<Value>()}))
                .await);
        }
        assert!(db.count("tombstones", ext.tenant).await <= 100_000);
    }
    assert_eq!(ext.put("oldest", 1).await["revision"], 8);
    refused(ext.put_with("oldest", json!({"ifRevision": 7})).await, "REVISION_MISMATCH");
    assert_eq!(ext.sibling().await.put("new", 1).await["revision"], 1);
    ext.verify().await;

    // The floor moves with an export, whose records keep their lower revisions.
    // Without the tombstones, only the floor can give a removed key its next revision.
    db.sql(&format!("DELETE FROM alga.tombstones WHERE {}", db.of(ext.tenant))).await;
    ext.cli("verify --tenant TENANT --repair").await;
    ext.cli("export ID -o floor.jsonl").await;
    let copy = ext.sibling().await;
    copy.cli("import ID floor.jsonl").await;
    assert_eq!(copy.get("kept").await["revision"], 1);
    assert_eq!(copy.put("gone1", 1).await["revision"], 8);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_import_past_the_bound_keeps_its_records_revisions() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    let lately = jiff::Timestamp::now().as_millisecond().to_string();
    // As the first release, which had no bound, could leave it.
    ext.plant(
        "tombstones",
        104_000,
        &[("key", "'gone' || n"), ("revision", "5"), ("removed_at", &lately)],
    )
    .await;
    ext.plant_records("last", 1, "NULL").await;
    ext.cli("export ID -o many.jsonl").await;
    let copy = Ext::new(&ext.db, Door::Library).await;
    assert_eq!(copy.cli("import ID many.jsonl").await["renumbered"], 0);
    assert!(ext.db.count("tombstones", copy.tenant).await <= 100_000);
    assert_eq!(copy.put("new", 1).await["revision"], 6);
    copy.verify().await;
}
