//! Whatever happens after the first copy arrives too, be it in the journal or not.

use super::{
    tripwire::{COMMIT, Halt, Tripwire},
    *,
};
use crate::support::database::SECRET_KEY;

const NEWER_KEY: &str = "YSBrZXkgdGhhdCBpcyBtYWRlIGR1cmluZyBhIG1vdmU=";

fn folder(indexed: &str, is_secret: bool) -> Folder {
    let index = json!({"name": "only", "fields": [indexed]});
    let other = json!({"name": "other", "secret": is_secret});
    Folder::new(
        json!([{"name": "data", "indexes": [index]}, {"name": "secrets", "secret": true}, other]),
        None,
    )
}

/// How the mover begins a transaction that writes.
const BEGIN: &str = "READ COMMITTED";

// Each pass begins by marking the source as followed. The first copies, the second compares, and the
// next transaction that writes on the source is the fence.
case!(each_change_just_before_the_comparison_arrives, Postgres, async |main| {
    each_change_arrives(main, &["followed", COMMIT, BEGIN]).await;
});
case!(each_change_just_before_the_fence_arrives, Postgres, async |main| {
    each_change_arrives(main, &["followed", COMMIT, "followed", COMMIT, BEGIN]).await;
});

/// The change is made while the mover is halted before the last of `words`.
async fn each_change_arrives(main: Db, words: &[&'static str]) {
    let eu = Db::sqlite();
    let both = main.beside("eu", &eu);
    let (reindexed, encrypted) = (folder("/b", false), folder("/a", true));
    let changes = [
        "writes".to_owned(),
        "mask set SLUG --install ID --namespace data --key k2 --state restricted".into(),
        "mask withdraw SLUG".into(),
        format!("upgrade ID {reindexed}"),
        format!("upgrade ID {encrypted} --keep-id"),
        format!("install {reindexed} --tenant TENANT"),
        "secret rotate".into(),
        "token create --install ID --access read".into(),
        "disable ID".into(),
        "import ID plain".into(),
        "sweep".into(),
        "uninstall ID --purge --force".into(),
    ];
    std::fs::write(
        main.dir().join("plain"),
        r#"{"namespace": "data", "key": "imported", "value": {"a": 1}}"#,
    )
    .unwrap();
    for change in changes {
        let mut ext = Ext::of(&both, Door::Library, &folder("/a", false)).await;
        for (namespace, key) in
            [("data", "k1"), ("data", "k2"), ("data", "old"), ("secrets", "s"), ("other", "o")]
        {
            ok(ext.put_with(key, json!({"namespace": namespace, "value": {"a": 1, "b": 2}})).await);
        }
        ok(ext.delete("old").await);
        ext.age(48 * HOUR_MS).await;
        ext.cli("quota set --install ID --max-journal-rows 10").await;
        let slug = ext.mask("k1").await;

        let wire = Tripwire::new(words, Halt::Before);
        let across = wire.in_front_of(&main).await.beside("eu", &eu);
        let mover =
            wire.halt(&across, &ext.fill("tenant move TENANT --to eu --max-pause 3s")).await;
        assert_same_rows(&main, &eu, ext.tenant).await;
        if change == "writes" {
            // Far more than the journal's bound.
            ext.put_all(&Vec::from_iter((0..700).map(|it| it.to_string()))).await;
            ok(ext.delete("k2").await);
            ok(ext.put("old", json!({"a": 5})).await);
        } else {
            ext.db.secret_keys = format!("{NEWER_KEY},{SECRET_KEY}");
            ext.cli(&change.replace("SLUG", &slug)).await;
        }
        wire.release();
        let output = mover.wait_with_output().await.unwrap();
        assert!(output.status.success(), "{change}: {output:?}");
        assert_same_rows(&main, &eu, ext.tenant).await;
        ext.verify().await;
    }
}
