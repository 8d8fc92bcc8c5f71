//! Masking requests in a tenant's export, and other things that tenants share.

use crate::{sandbox::handwritten, support::*, transfer::import};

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
    theirs.cli("tenant delete TENANT --force").await;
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
    ext.cli("tenant delete TENANT --force").await;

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
    ext.cli("tenant delete TENANT --force").await;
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
