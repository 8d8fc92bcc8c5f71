//! Running it again, after writes on either side.

use super::*;

on_every_backend!(a_repeat_brings_the_sources_writes_and_undoes_none_made_here);

const REWRITE: &str = "value = '\"second\"', revision = revision + 2, updated_at = '2025-03-01Z'";

async fn a_repeat_brings_the_sources_writes_and_undoes_none_made_here(db: Db) {
    let (platform, ext) = (Platform::new().await, platform_install(&db).await);
    let keys = [
        "same",
        "theirs",
        "ours",
        "both",
        "clash",
        "deleted",
        "recreated",
        "stale",
        "dropped",
        "adopted",
    ];
    platform.add(&ext, &keys).await;
    platform.set("recreated", "revision = 7").await;
    assert_eq!(counts(&platform.take(&ext, "ID").await), json!({"taken": 10}));

    for key in ["ours", "both", "clash", "adopted", "only-here"] {
        ok(ext.put(key, "here").await);
    }
    ok(ext.delete("deleted").await);
    for key in ["theirs", "both", "clash"] {
        platform.set(key, REWRITE).await;
    }
    platform.set("clash", "updated_at = now() + interval '1 hour'").await;
    platform
        .set("recreated", "revision = 1, value = '\"second\"', updated_at = '2025-03-01Z'")
        .await;
    platform.set("stale", "value = '\"older\"', updated_at = '2025-01-15Z'").await;
    platform.delete("dropped").await;
    platform.delete("adopted").await;
    platform.add(&ext, &["new"]).await;

    let report = platform.take(&ext, "ID").await;
    let expected =
        json!({"taken": 3, "renumbered": 1, "unchanged": 1, "kept": 4, "refused": 1, "gone": 1});
    assert_eq!(counts(&report), expected);
    noticed(&report, "both", "kept", "written here");
    noticed(&report, "deleted", "kept", "deleted here");
    noticed(&report, "stale", "kept", "later version");
    noticed(&report, "clash", "refused", "at the source after that");
    noticed(&report, "dropped", "gone", "--prune");
    for (key, value, revision) in [
        ("theirs", "second", 3),
        ("recreated", "second", 8),
        ("new", "first", 1),
        ("stale", "first", 1),
        ("dropped", "first", 1),
        ("ours", "here", 2),
        ("both", "here", 2),
        ("clash", "here", 2),
    ] {
        let record = ext.get(key).await;
        assert_eq!(
            (&record["value"], &record["revision"]),
            (&json!(value), &json!(revision)),
            "{key}"
        );
    }

    // By now the removed key's revision is forgotten, and only the journal knows of it.
    ext.age(25 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    let report = platform.take(&ext, "ID --prune").await;
    assert_eq!(counts(&report), json!({"unchanged": 4, "kept": 4, "refused": 1, "pruned": 1}));
    let left = [
        "adopted",
        "both",
        "clash",
        "new",
        "only-here",
        "ours",
        "recreated",
        "same",
        "stale",
        "theirs",
    ];
    assert_eq!(ext.keys(json!({})).await, json!(left));

    // And by now the journal has forgotten too.
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    platform.add(&ext, &["newest"]).await;
    platform.set("newest", "created_at = now()").await;
    let report = platform.take(&ext, "ID --prune").await;
    assert_eq!(counts(&report), json!({"taken": 1, "unchanged": 4, "kept": 4, "refused": 1}));
    noticed(&report, "deleted", "kept", "may have been deleted");
    assert_eq!(ext.get("ours").await["value"], "here");
    assert_eq!(ext.get("only-here").await["value"], "here");
    ext.verify().await;
}

#[tokio::test]
async fn a_takeover_longer_than_the_journal_can_still_be_caught_up() {
    let (db, platform) = (Db::sqlite(), Platform::new().await);
    let ext = platform_install(&db).await;
    ext.cli("quota set --install ID --max-journal-rows 100").await;
    let rows = "SELECT 'data', 'k' || n, jsonb '1' FROM generate_series(1, 300) n";
    platform.insert(&ext, "namespace, key, value", rows).await;
    platform.set("k1", "updated_at = now() + interval '1 hour'").await;
    platform.take(&ext, "ID").await;
    platform.set("k1", "revision = 2, value = '2'").await;
    platform.add(&ext, &["late"]).await;
    assert_eq!(counts(&platform.take(&ext, "ID").await), json!({"taken": 2, "unchanged": 299}));

    ext.mask("k2").await;
    platform.0.sql("TRUNCATE ext_storage_records").await;
    let report = platform.take(&ext, "--all --prune").await;
    assert_eq!(counts(&report), json!({"pruned": 300, "refused": 1}));
    noticed(&report, "k2", "refused", "masked");
}
