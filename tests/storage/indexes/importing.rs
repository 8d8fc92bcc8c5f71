//! Imports make the entries that exports leave out.

use super::{by, unique, with};
use crate::support::*;

on_every_backend!(an_import_is_judged_by_its_net_effect, a_tenant_is_exported_with_its_indexes);

async fn an_import_is_judged_by_its_net_effect(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[unique("n")])).await;
    ext.import_numbers(2).await;
    let line = |key: &str, n: i64| (key.to_owned(), json!({"n": n}));
    // So many lines lie between the two halves of the swap that they are saved apart.
    let between = (2..2100).map(|n| (format!("k{n}"), json!(1)));
    ok(ext.import_lines([line("k0", 1)].into_iter().chain(between).chain([line("k1", 0)])).await);
    assert_eq!(ext.indexed("n").await, ["k1", "k0"]);

    for (lines, keys) in
        [([line("a", 5), line("b", 0)], ["b", "k1"]), ([line("a", 5), line("b", 5)], ["a", "b"])]
    {
        let answer = ext.import_lines(lines).await;
        let named = format!("{:?} and {:?}", keys[0], keys[1]);
        mentions(answer["error"]["message"].as_str().unwrap(), &["line 2", &named]);
        assert_eq!(refused(answer, "VALIDATION_FAILED")["reason"], "unique");
    }
    refused(ext.try_cli("import ID lines --force").await, "VALIDATION_FAILED");
    assert_eq!(ext.indexed("n").await, ["k1", "k0"]);
    ext.verify().await;
}

async fn a_tenant_is_exported_with_its_indexes(db: Db) {
    let source = Ext::of(&Db::sqlite(), Door::Library, &with(&[unique("n"), by("m")])).await;
    source.import_numbers(30).await;
    let file = db.dir().join("tenant");
    source.cli(&format!("tenant export TENANT -o {}", file.display())).await;
    db.ok("tenant import tenant").await;
    let moved = Ext { host: db.host().await, db: db.clone(), ..source.clone() };
    assert_eq!(moved.indexed("m").await, source.indexed("m").await);
    assert_eq!((moved.usage().await, moved.entries().await), (source.usage().await, 60));
    refused(moved.put("twin", json!({"n": 1})).await, "VALIDATION_FAILED");
    moved.cli("tenant delete TENANT --purge").await;
    assert_eq!(moved.entries().await, 0);
}
