//! Upgrades that add, change and drop indexes.

use super::{by, unique, with};
use crate::support::*;
use std::{cell::Cell, process::Stdio};

on_every_backend!(
    an_upgrade_adds_changes_and_drops_indexes,
    an_index_built_beside_writers_is_complete,
    a_killed_build_leaves_nothing_visible,
    records_that_an_index_cannot_take_stop_the_upgrade,
    a_host_with_the_old_manifest_keeps_a_new_index_true,
    a_host_with_the_old_manifest_answers_by_the_new_index,
);

async fn an_upgrade_adds_changes_and_drops_indexes(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[])).await;
    ext.import_numbers(2100).await;
    let bare = ext.usage().await;
    invalid(ext.call("query", json!({"index": "n"})).await, "index");

    let folder = with(&[unique("n")]);
    let output = db.output(&ext.fill(&format!("upgrade ID {folder} --keep-id"))).await;
    mentions(String::from_utf8_lossy(&output.stderr), &["indexing: 250 of 2100 records"]);
    let mut keys: Vec<_> = (0..2100).map(|n| format!("k{n}")).collect();
    assert_eq!(ext.indexed("n").await, keys);
    let fresh = ext.neighbour(&with(&[unique("n")])).await;
    fresh.import_numbers(2100).await;
    assert_eq!(ext.usage().await, fresh.usage().await);
    assert_ne!(ext.usage().await, bare);

    // An index that stays is not built again, so its cursors go on.
    let cursor = ext.call("query", json!({"index": "n"})).await["nextCursor"].clone();
    ok(ext.upgrade_to(&[by("absent"), unique("n")]).await);
    assert_eq!(
        ext.call("query", json!({"index": "n", "cursor": cursor})).await["items"][0]["key"],
        "k25"
    );
    ok(ext.upgrade_to(&[json!({"name": "n", "fields": ["/m"]})]).await);
    invalid(ext.call("query", json!({"index": "n", "cursor": cursor})).await, "cursor");
    keys.reverse();
    assert_eq!((ext.indexed("n").await, ext.entries().await), (keys, 2100));
    ext.verify().await;
    // The tests on Citus share one database.
    if db.backend != Backend::Citus {
        mentions(db.refusal("migrate --to 4").await, &["has no indexes"]);
    }

    ok(ext.upgrade_to(&[]).await);
    invalid(ext.call("query", json!({"index": "n"})).await, "index");
    assert_eq!((ext.usage().await, ext.entries().await), (bare, 0));
    fresh.cli("uninstall ID --purge").await;
    assert_eq!(fresh.entries().await, 0);
    together(2, |at| [&ext, &fresh][at].verify()).await;
}

async fn an_index_built_beside_writers_is_complete(db: Db) {
    // With the short journal, the build cannot learn what has changed, and must look again.
    for journal in [100_000, 1] {
        let ext = Ext::of(&db, Door::Library, &with(&[])).await;
        ext.import_numbers(1500).await;
        ext.cli(&format!("quota set --install ID --max-journal-rows {journal}")).await;
        let (is_built, mut random) = (Cell::new(false), fastrand::Rng::with_seed(seed()));
        let build = async {
            ok(ext.upgrade_to(&[unique("n"), by("m")]).await);
            is_built.set(true);
        };
        let write = async {
            let mut numbers: Vec<_> = (0..1500).collect();
            while !is_built.get() {
                // A swap is a duplicate to whoever sees only one half of it.
                let (a, b) = (random.usize(..750), random.usize(750..1500));
                numbers.swap(a, b);
                let put = |at: usize| json!({"key": format!("k{at}"), "value": {"n": numbers[at]}});
                ok(ext.call("bulkPut", json!({"items": [put(a), put(b)]})).await);
                ok(ext.put(&format!("gone{a}"), json!({"m": 1})).await);
                ok(ext.delete(&format!("gone{a}")).await);
                let page = ext.call("query", json!({"index": "n", "from": 1475})).await;
                assert!(
                    code(&page) == "VALIDATION_FAILED" || page["items"][24].is_object(),
                    "{page}"
                );
            }
            numbers
        };
        let ((), numbers) = tokio::join!(build, write);
        let mut order: Vec<_> = (0..1500).collect();
        order.sort_by_key(|at| numbers[*at]);
        assert_eq!(
            ext.indexed("n").await,
            order.iter().map(|at| format!("k{at}")).collect::<Vec<_>>()
        );
        ext.verify().await;
    }
}

async fn a_killed_build_leaves_nothing_visible(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[])).await;
    ext.cli("quota set --install ID --max-keys 100000").await;
    ext.import_numbers(6000).await;
    let (before, folder) = (ext.usage().await, with(&[unique("n")]));
    let kill_a_build = async || {
        let line = ext.fill(&format!("upgrade ID {folder} --keep-id"));
        let mut build = db.command().args(line.split(' ')).stderr(Stdio::null()).spawn().unwrap();
        eventually("the build has begun", async || ext.entries().await > 0).await;
        build.kill().await.unwrap();
        invalid(ext.call("query", json!({"index": "n"})).await, "index");
        assert_eq!(ext.usage().await, before);
        ext.verify().await;
    };
    kill_a_build().await;
    ext.cli("sweep --tenant TENANT").await;
    assert!(ext.entries().await > 0, "the sweeper cannot know yet that the build is dead");
    let long_ago = r#"replace(indexes, '"since":"2', '"since":"1')"#;
    db.sql(&format!("UPDATE alga.scopes SET indexes = {long_ago} WHERE {}", db.of(ext.tenant)))
        .await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(ext.entries().await, 0);

    kill_a_build().await;
    ok(ext.put("twin", json!({"n": 0})).await);
    ok(ext.delete("k0").await);
    ok(ext.upgrade_to(&[unique("n")]).await);
    let keys = ext.indexed("n").await;
    assert_eq!((&*keys[0], keys.len(), ext.entries().await), ("twin", 6000, 6000));
    ext.verify().await;
}

async fn records_that_an_index_cannot_take_stop_the_upgrade(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[by("m")])).await;
    ext.import_numbers(300).await;
    ok(ext.put("twin", json!({"n": 7.0})).await);
    ok(ext.put_with("expired", json!({"value": {"n": 8}, "ttlSeconds": 60})).await);
    ext.age(HOUR_MS).await;
    let before = ext.usage().await;
    for flags in ["--keep-id", "--force"] {
        let answer = ext.upgrade_with(flags, &[unique("n")]).await;
        mentions(
            answer["error"]["message"].as_str().unwrap(),
            &["\"k7\", \"twin\"", "index \"n\""],
        );
        let conflicts = json!([{"namespace": "data", "index": "n", "keys": ["k7", "twin"]}]);
        assert_eq!(refused(answer, "VALIDATION_FAILED")["conflicts"], conflicts);
    }
    assert_eq!(
        (ext.usage().await, ext.entries().await, ext.indexed("m").await.len()),
        (before, 300, 300)
    );

    ok(ext.put("twin", json!({"n": "long".repeat(300)})).await);
    mentions(ext.upgrade_to(&[unique("n")]).await, &["VALIDATION_FAILED", "twin", "1024 bytes"]);
    ok(ext.delete("twin").await);

    ext.cli(&format!("quota set --install ID --max-bytes {}", ext.usage().await.1)).await;
    refused(ext.upgrade_to(&[by("m"), unique("n")]).await, "QUOTA_EXCEEDED");
    // What is dropped makes room for what is new.
    ok(ext.upgrade_to(&[unique("n")]).await);
    ok(ext.upgrade_with("--force", &[by("m"), unique("n")]).await);
    assert_eq!(ext.entries().await, 600);
    ext.verify().await;
}

async fn a_host_with_the_old_manifest_keeps_a_new_index_true(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[])).await;
    for round in 0..3 {
        ok(ext.upgrade_to(&[]).await);
        ok(ext.put("a", json!({"n": 1})).await);
        ok(ext.put_with("b", json!({"value": {"n": 2}, "ttlSeconds": 60})).await);
        let indexes = [unique("n")];
        let keep_cached = async {
            loop {
                ext.get("a").await;
            }
        };
        tokio::select! { _ = keep_cached => {}, answer = ext.upgrade_to(&indexes) => drop(ok(answer)) }
        ext.age(HOUR_MS).await;
        match round {
            0 => assert_eq!(
                refused(ext.put("b", json!({"n": 1})).await, "VALIDATION_FAILED")["reason"],
                "unique"
            ),
            1 => drop(ok(ext.delete("b").await)),
            _ => drop(ok(ext
                .call(
                    "commit",
                    json!({"checks": [{"namespace": "data", "key": "b", "ifRevision": 0}]}),
                )
                .await)),
        }
        assert_eq!(ext.indexed("n").await, ["a"]);
        ext.verify().await;
    }
}

async fn a_host_with_the_old_manifest_answers_by_the_new_index(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[by("n")])).await;
    ext.import_numbers(3).await;
    let keys = async |request| column(&ok(ext.call("query", request).await)["items"], "key");

    // The index gains a field, so the query would not have fitted the old one.
    assert_eq!(keys(json!({"index": "n", "equals": [1]})).await, json!(["k1"]));
    ok(ext.upgrade_to(&[json!({"name": "n", "fields": ["/n", "/m"]})]).await);
    assert_eq!(keys(json!({"index": "n", "equals": [1], "to": 0})).await, json!(["k1"]));

    // The cursor comes from a host that has seen the upgrade.
    ok(ext.upgrade_to(&[json!({"name": "n", "fields": ["/m"]})]).await);
    let informed = ext.elsewhere().await;
    let first = ok(informed.call("query", json!({"index": "n", "limit": 1})).await);
    assert_eq!(
        keys(json!({"index": "n", "cursor": first["nextCursor"]})).await,
        json!(["k1", "k0"])
    );
}
