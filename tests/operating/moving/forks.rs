//! Two complete copies that have each taken writes of their own.

use super::*;

/// Moves the tenant to `eu` and restores `main`. Gives it as all databases have it, and as `main` does.
async fn forked(ext: Ext, eu: &Db) -> (Ext, Ext) {
    let restored = Db::sqlite();
    ext.db.sql(&format!("VACUUM INTO '{}/alga' || '.db'", restored.dir().display())).await;
    ext.cli("tenant move TENANT --to eu").await;
    let both = Ext { db: restored.beside("eu", eu), ..ext.clone() };
    (both.elsewhere().await, Ext { db: restored, ..ext }.elsewhere().await)
}

#[tokio::test(flavor = "multi_thread")]
async fn an_install_whose_id_was_once_purged_is_recovered_with_its_old_deletions() {
    let eu = Db::sqlite();
    let ext = movable(&Db::sqlite(), &eu).await;
    ext.cli("uninstall ID --purge").await;
    let folder = Folder::standard(None);
    ext.cli(&format!("install {folder} --tenant TENANT --id ID")).await;
    ok(ext.elsewhere().await.put("gone", 1).await);
    let (both, astray) = forked(ext, &eu).await;
    astray.put_all(&["new", "gone"]).await;
    ok(astray.delete("gone").await);
    astray
        .db
        .sql(&format!("UPDATE alga.tombstones SET removed_at = removed_at - {}", 25 * HOUR_MS))
        .await;
    astray.cli("sweep").await;

    mentions(both.try_cli("tenant erase-copy TENANT --on main").await, &["tenant recover"]);
    let recovered = both.cli("tenant recover TENANT --on eu").await;
    assert_eq!(json!([recovered["carriedOver"], recovered["leftBehind"]]), json!([2, []]));
    assert_eq!(both.keys(json!({})).await, json!(["new"]));
    assert_eq!(both.put("gone", 1).await["revision"], 3);
    both.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn files_are_carried_over_and_a_contested_one_leaves_no_chunks() {
    use crate::storage::files::{chunks_after_a_sweep, content, holds, store};
    let eu = Db::sqlite();
    let ext =
        Ext::of(&Db::sqlite().beside("eu", &eu), Door::Library, &Folder::with_files(None)).await;
    store(&ext, "replaced", b"old").await.unwrap();
    let (both, astray) = forked(ext, &eu).await;
    let large = content(1, 5 << 20);
    store(&both, "contested", b"ours").await.unwrap();
    for (key, bytes) in [("new", &large[..]), ("replaced", b"new"), ("contested", b"theirs")] {
        store(&astray, key, bytes).await.unwrap();
    }

    let recovered = both.cli("tenant recover TENANT --on eu").await;
    assert_eq!(recovered["carriedOver"], 2);
    mentions(&recovered["leftBehind"], &["contested"]);
    // The replaced one waits for its readers.
    assert_eq!(eu.count("chunks", both.tenant).await, 22 + 1);
    both.cli("tenant erase-copy TENANT --on main --force").await;
    let served = Ext { db: eu, ..both }.elsewhere().await;
    assert_eq!(chunks_after_a_sweep(&served).await, 22);
    for (key, bytes) in [("new", &large[..]), ("replaced", b"new"), ("contested", b"ours")] {
        assert!(holds(&served, key, bytes).await, "{key}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn jobs_are_carried_over_whole_and_none_counts_twice() {
    use crate::jobs::{counting, enqueue, runner, until_done, worker};
    let eu = Db::sqlite();
    let ext = worker(&Db::sqlite().beside("eu", &eu)).await;
    let ended = enqueue(&ext, counting("n"), json!({"key": "k"})).await;
    let (both, astray) = forked(ext, &eu).await;
    let running = runner(&astray);
    until_done(&astray, &ended).await;
    drop(running);
    let grouped = enqueue(&astray, counting("n"), json!({"group": "g", "key": "k"})).await;
    let own = enqueue(&both, counting("n"), json!({"group": "g"})).await;

    let recovered = both.cli("tenant recover TENANT --on eu").await;
    assert_eq!(json!([recovered["carriedOver"], recovered["leftBehind"]]), json!([3, []]));
    assert_eq!(enqueue(&both, counting("n"), json!({"key": "k"})).await, grouped);
    let _runner = runner(&both);
    for job in [ended, own, grouped] {
        until_done(&both, &job).await;
    }
    assert_eq!(both.get("n").await["value"], 3);
    both.verify().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_failed_there_or_whose_key_is_taken_is_named() {
    use crate::jobs::{enqueue, runner, until_state, worker};
    let eu = Db::sqlite();
    let ext = worker(&Db::sqlite().beside("eu", &eu)).await;
    let hopeless = json!({"failures": 9, "headers": [["x-alga-retry", "no"]]});
    let failed = enqueue(&ext, hopeless, json!({})).await;
    let (both, astray) = forked(ext, &eu).await;
    let running = runner(&astray);
    until_state(&astray, &failed, "failed").await;
    drop(running);
    enqueue(&both, json!("ours"), json!({"key": "k"})).await;
    let twin = enqueue(&astray, json!("theirs"), json!({"key": "k"})).await;

    let recovered = both.cli("tenant recover TENANT --on eu").await;
    assert_eq!(recovered["carriedOver"], 0);
    mentions(&recovered["leftBehind"], &[&failed, &twin]);
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_be_carried_over_safely_is_named_and_kept() {
    let index = json!({"name": "by-n", "fields": ["/n"], "unique": true});
    let folder =
        Folder::new(json!([{"name": "data", "indexes": [index]}, {"name": "other"}]), None);
    let eu = Db::sqlite();
    let ext = Ext::of(&Db::sqlite().beside("eu", &eu), Door::Library, &folder).await;
    let (both, astray) = forked(ext, &eu).await;
    let other = json!({"namespace": "other"});
    ok(both.put_with("contested", merged(other.clone(), json!({"value": "ours"}))).await);
    // The chosen copy's journal no longer shows that write.
    both.cli("quota set --install ID --max-journal-rows 10").await;
    both.put_all(&Vec::from_iter((0..40).map(|it| it.to_string()))).await;
    ok(both.put("first", json!({"n": 1})).await);
    for _ in 0..2 {
        ok(astray.put_with("contested", other.clone()).await);
    }
    ok(astray.put("twin", json!({"n": 1})).await);
    astray.put_all(&["masked", "free"]).await;
    astray.mask("masked").await;

    let recovered = both.cli("tenant recover TENANT --on eu").await;
    mentions(&recovered["leftBehind"], &["contested", "twin", r#"\"masked\""#]);
    assert_eq!(recovered["carriedOver"], 1);
    assert_eq!(both.call("get", merged(other, json!({"key": "contested"}))).await["value"], "ours");
    mentions(both.try_cli("tenant erase-copy TENANT --on main").await, &["--force"]);
}
