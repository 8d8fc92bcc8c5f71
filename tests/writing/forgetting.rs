//! An install remembers a bounded number of removed keys, and no stale guard gets past that.

use crate::support::*;

on_every_backend!(the_oldest_removed_keys_fold_into_a_floor);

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
