//! Masking requests in a tenant's export, and other things that tenants share.

use super::import;
use crate::{runtime::sandbox::handwritten, support::*};

on_every_backend!(an_export_holds_nothing_of_another_tenant, a_lapsed_mask_is_reported);

const WHOLE: &str = "tenant export TENANT --include-masked";

async fn put_masked(ext: &Ext, slug: &str, key: &str) {
    ok(ext.put(key, "evidence").await);
    ext.cli(&format!(
        "mask set {slug} --install ID --namespace data --key {key} --state restricted"
    ))
    .await;
}

async fn an_export_holds_nothing_of_another_tenant(db: Db) {
    let ours = Ext::new(&db, Door::Library).await;
    let (theirs, slug) = (ours.neighbour(&Folder::standard(None)).await, format!("of-{}", ours.id));
    ours.cli(&format!("mask create {slug} --note operators-words")).await;
    put_masked(&ours, &slug, "our-key").await;
    mentions(ours.printed(WHOLE).await, &["operators-words"]);
    let skipped = ours.printed("tenant export TENANT --skip-masked").await;
    assert!(!skipped.contains("operators-words") && !skipped.contains("evidence"));

    put_masked(&theirs, &slug, "their-key").await;
    ours.cli(&format!("mask note {slug} about-their-key")).await;
    let exports = [ours.printed(WHOLE).await, theirs.printed(WHOLE).await];
    theirs.cli("tenant delete TENANT --purge --force").await;
    for exported in [&exports[0], &ours.printed(WHOLE).await] {
        for secret in ["their-key", "operators-words", &theirs.id.to_string()] {
            assert!(!exported.contains(secret), "{secret} is in {exported}");
        }
    }

    // Where both tenants arrive, the request is one again.
    let db = Db::sqlite();
    let moved = Ext { host: db.host().await, db, ..ours };
    for exported in &exports {
        ok(import(&moved, "tenant import file", exported).await);
    }
    refused(moved.get("our-key").await, "MASKED");
    mentions(&moved.cli(&format!("mask show {slug}")).await["history"], &["our-key", "their-key"]);
    assert_eq!(moved.printed(WHOLE).await, exports[0]);
}

async fn a_lapsed_mask_is_reported(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let [lapsed, standing] = ["lapsed", "standing"].map(|name| format!("{name}-{}", ext.id));
    for (slug, key) in [(&lapsed, "free"), (&standing, "held")] {
        ext.cli(&format!("mask create {slug}")).await;
        put_masked(&ext, slug, key).await;
    }
    let exported = ext.printed(WHOLE).await;
    ext.cli(&format!("mask withdraw {lapsed}")).await;
    let request = ext.cli(&format!("mask show {lapsed}")).await;
    ext.cli("tenant delete TENANT --purge --force").await;

    let done = ok(import(&ext, "tenant import file", &exported).await);
    let mask = json!({
        "requestId": request["requestId"], "slug": lapsed,
        "installId": ext.id, "namespace": "data", "key": "free",
    });
    assert_eq!((&done["records"], &done["lapsedMasks"]), (&json!(2), &json!([mask])));
    assert_eq!(ext.cli("storage get ID data free").await["value"], "evidence");
    refused(ext.try_cli("storage get ID data held").await, "MASKED");
    assert_eq!(ext.cli(&format!("mask show {lapsed}")).await, request);
    ext.verify().await;
    ext.cli("tenant delete TENANT --purge --force").await;
    mentions(ext.printed("tenant import file").await, &["\"free\"", "has lapsed", &lapsed]);
}

#[tokio::test]
async fn an_import_cannot_borrow_another_tenants_component() {
    let folder = Folder::standard(Some(&handwritten("")));
    let ours = Ext::of(&Db::sqlite(), Door::Library, &folder).await;
    ours.neighbour(&folder).await;
    let exported = ours.printed(WHOLE).await;
    ours.cli("tenant delete TENANT --purge").await;
    let lines = exported.lines().filter(|line| !line.starts_with(r#"{"type":"component""#));
    let without = lines.collect::<Vec<_>>().join("\n").replace(r#""lines":4"#, r#""lines":3"#);
    mentions(import(&ours, "tenant import file", without).await, &["component is not in the file"]);
}

#[tokio::test]
async fn force_without_purge_erases_nothing() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    ok(ext.put("k", 1).await);
    mentions(ext.db.refusal(&ext.fill("tenant delete TENANT --force")).await, &["--purge"]);
    assert_eq!(ext.get("k").await["value"], 1);
}

on_every_backend!(an_erased_key_leaves_the_history, a_move_takes_the_notes_that_an_export_does);

async fn notes_with(db: &Db, slug: &str, word: &str) -> i64 {
    let sql = format!(
        "SELECT count(*) FROM alga.mask_notes n JOIN alga.mask_requests r USING (request_id) \
         WHERE slug = '{slug}' AND note LIKE '%{word}%'"
    );
    db.sql(&sql).await[0]
}

async fn an_erased_key_leaves_the_history(db: Db) {
    let eu = Db::sqlite();
    let stays = Ext::new(&db.beside("eu", &eu), Door::Library).await;
    let (folder, slug) = (Folder::standard(None), format!("of-{}", stays.id));
    let (purged, deleted, moved) =
        (stays.sibling().await, stays.neighbour(&folder).await, stays.neighbour(&folder).await);
    stays.cli(&format!("mask create {slug}")).await;
    for (ext, key) in
        [(&stays, "stays@x"), (&purged, "purged@x"), (&deleted, "deleted@x"), (&moved, "moved@x")]
    {
        put_masked(ext, &slug, key).await;
    }
    let id = db.id(&purged.fill(&format!("upgrade ID {folder}")), "installId").await;
    db.ok(&format!("uninstall {id} --purge --force")).await;
    deleted.cli("tenant delete TENANT --purge --force").await;
    stays.cli(&format!("mask withdraw {slug}")).await;
    moved.cli("tenant move TENANT --to eu").await;
    db.sql(&format!("UPDATE alga.scopes SET placed_at = 0 WHERE {}", db.of(moved.tenant))).await;
    moved.cli("tenant erase-copy TENANT --on main").await;

    for key in ["purged@x", "deleted@x", "moved@x"] {
        assert_eq!(notes_with(&db, &slug, key).await, 0, "{key}");
    }
    let history = stays.cli(&format!("mask show {slug}")).await["history"].clone();
    assert_eq!(history.as_array().unwrap().len(), 4, "{history}");
    mentions(history, &["opened", "stays@x", "moved@x", "withdrawn"]);
}

async fn a_move_takes_the_notes_that_an_export_does(db: Db) {
    let eu = Db::sqlite();
    let ours = Ext::new(&db.beside("eu", &eu), Door::Library).await;
    let theirs = ours.neighbour(&Folder::standard(None)).await;
    let [alone, shared, spanning] =
        ["alone", "shared", "spanning"].map(|it| format!("{it}-{}", ours.id));
    for slug in [&alone, &shared, &spanning] {
        ours.cli(&format!("mask create {slug} --note words-of-{slug}")).await;
        put_masked(&ours, slug, slug).await;
    }
    put_masked(&theirs, &shared, "their-key").await;
    let far = ours.db.id("tenant create far --on eu", "tenantId").await;
    let id = ours.host.install(far, Folder::standard(None).path()).await.unwrap();
    put_masked(&Ext { id, ..ours.clone() }, &spanning, "far-key").await;

    let exported = ours.printed(WHOLE).await;
    ours.cli("tenant move TENANT --to eu").await;
    for (slug, goes_along) in [(&shared, false), (&spanning, false), (&alone, true)] {
        assert_eq!(notes_with(&eu, slug, "words-of").await, i64::from(goes_along), "{slug}");
        assert_eq!(exported.contains(&format!("words-of-{slug}")), goes_along, "{slug}");
        assert_eq!(notes_with(&eu, slug, &ours.id.to_string()).await, 1 + i64::from(goes_along));
    }
}

#[tokio::test]
async fn an_operators_note_is_never_taken_for_the_hosts() {
    let ours = Ext::new(&Db::sqlite(), Door::Library).await;
    let (slug, theirs) = (ours.mask("k").await, ours.neighbour(&Folder::standard(None)).await);
    put_masked(&theirs, &slug, "their-key").await;
    let note = format!("set data/\"like their-key\" of install {} to restricted", ours.id);
    ours.host.admin("test").note_mask_request(&slug, &note).await.unwrap();
    assert!(!ours.printed(WHOLE).await.contains("their-key"));
}
