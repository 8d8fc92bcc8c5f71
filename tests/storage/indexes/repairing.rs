//! `verify` compares entries with records.

use super::{by, unique, with};
use crate::support::*;

on_every_backend!(damaged_entries_are_found_and_rebuilt);

async fn damaged_entries_are_found_and_rebuilt(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[unique("n"), by("m")])).await;
    ext.import_numbers(300).await;
    let whole = ext.indexed("n").await;
    let damage_with = async |sql: &str| db.sql(&format!("{sql} AND {}", db.of(ext.tenant))).await;
    let damages = [
        "DELETE FROM alga.entries WHERE key = 'k7'",
        "UPDATE alga.entries SET entry = substr(entry, 1, 2) WHERE key = 'k99'",
        "UPDATE alga.entries SET key = 'zz' WHERE key = 'k8'",
        "UPDATE alga.entries SET index_id = index_id / 2 WHERE key = 'k9'",
        "DELETE FROM alga.entries WHERE true",
    ];
    for damage in damages {
        damage_with(damage).await;
        mentions(
            ext.try_cli("verify --tenant TENANT").await,
            &["index entries that disagree with their records"],
        );
        ext.cli("verify --tenant TENANT --repair").await;
        ext.verify().await;
        assert_eq!((&ext.indexed("n").await, ext.entries().await), (&whole, 600), "{damage}");
    }

    damage_with("UPDATE alga.records SET value = '{\"n\":1}' WHERE key = 'k2'").await;
    // The first repair mends what it can, so the second reports only what it cannot.
    ext.try_cli("verify --tenant TENANT --repair").await;
    let found = ext.try_cli("verify --tenant TENANT --repair").await;
    mentions(found["findings"][0]["problem"].as_str().unwrap(), &["\"k1\" and \"k2\"", "unique"]);
    ok(ext.delete("k2").await);
    ext.verify().await;
}
