//! An install goes on reading its schema as it did when it was made.

use super::verdicts;
use crate::support::*;

/// Exports the tenant, and imports it into a new database after `edit`.
async fn moved(ext: &Ext, edit: impl Fn(String) -> String) -> Ext {
    ext.cli("tenant export TENANT -o out").await;
    let (text, db) = (std::fs::read_to_string(ext.db.dir().join("out")).unwrap(), Db::sqlite());
    std::fs::write(db.dir().join("in"), edit(text)).unwrap();
    db.ok("tenant import in").await;
    Ext { host: db.host().await, db, ..ext.clone() }
}

#[tokio::test]
async fn an_install_of_the_first_edition_keeps_its_meaning() {
    let folder = Folder::with_schema(json!({"pattern": r"^\<a"}));
    let second = Ext::of(&Db::sqlite(), Door::Library, &folder).await;
    ok(second.put("twice", json!({"a": 1, "b": 2})).await);
    verdicts(&moved(&second, |text| text).await, json!(["<a"]), json!(["a"])).await;

    // The first edition has no marker, and could store a repeated member.
    let unmark =
        |text: String| text.replace(r#","edition":"second""#, "").replace(r#""b":2"#, r#""a":2"#);
    let first = moved(&second, unmark).await;
    assert_eq!(first.get_text("twice").await, r#"{"a":1,"a":2}"#);
    mentions(first.put_text("data", "k", r#"{"a":1,"a":2}"#).await, &["is repeated"]);
    verdicts(&moved(&first, |text| text).await, json!(["a"]), json!(["<a"])).await;

    ok(first.delete("twice").await);
    ok(first.put("k", "a").await);
    mentions(first.try_cli(&format!("upgrade ID {folder}")).await, &["rejects 1 records"]);
}
