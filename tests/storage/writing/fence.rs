//! Once a command that forbids a write has returned, no host makes that write.

use crate::support::{server::send, *};
use std::cell::Cell;

on_every_backend!(no_write_follows_a_command_that_forbids_it, an_upgrade_can_keep_its_id);

async fn no_write_follows_a_command_that_forbids_it(db: Db) {
    let (origin, server) = (Ext::new(&db, Door::Library).await, Server::start(&db, "").await);
    let (lax, strict) =
        (Folder::with_schema(json!({})), Folder::with_schema(json!({"type": "integer"})));
    let mask = format!("m{}", origin.tenant);
    db.ok(&format!("mask create {mask}")).await;
    for (command, refusal) in [
        ("disable ID".to_owned(), "UNAUTHORIZED"),
        ("uninstall ID".into(), "UNAUTHORIZED"),
        ("revoke ID --namespace data --access write".into(), "UNAUTHORIZED"),
        ("token revoke TOKEN".into(), "UNAUTHORIZED"),
        (format!("upgrade ID {lax}"), "UNAUTHORIZED"),
        (format!("upgrade ID {strict} --keep-id --force"), "VALIDATION_FAILED"),
        (
            format!("mask set {mask} --install ID --namespace data --key k --state restricted"),
            "MASKED",
        ),
        ("quota set --install ID --max-bytes 0".into(), "QUOTA_EXCEEDED"),
    ] {
        let ext = origin.neighbour(&lax).await;
        let token = ext.cli("token create --install ID --access write").await;
        let (size, path) =
            (Cell::new(0), format!("/api/ext-storage/install/{}/data/records/k", ext.id));
        // Each value is larger than the last, so that a quota forbids it too.
        let put = async || {
            let body = json!({"value": "x".repeat(size.replace(size.get() + 1))});
            send(
                server
                    .request("PUT", &path)
                    .bearer_auth(token["token"].as_str().unwrap())
                    .json(&body),
            )
            .await
            .1
        };
        ok(put().await);
        // The writer keeps the server's copy of the install fresh up to the last moment.
        let has_returned = Cell::new(false);
        let write = async {
            while !has_returned.get() {
                put().await;
            }
            put().await
        };
        let forbid = async {
            ext.cli(&command.replace("TOKEN", token["tokenId"].as_str().unwrap())).await;
            has_returned.set(true);
            db.count("journal", ext.tenant).await
        };
        let (next, rows) = tokio::join!(write, forbid);
        assert_eq!(
            (code(&next), db.count("journal", ext.tenant).await),
            (refusal, rows),
            "{command}"
        );
    }
}

async fn an_upgrade_can_keep_its_id(db: Db) {
    let ext = Ext::of(&db, Door::Rest, &Folder::with_schema(json!({}))).await;
    let strict = Folder::with_schema(json!({"type": "integer"}));
    let upgrade = format!("upgrade ID {strict} --keep-id");
    ok(ext.put("k", "text").await);
    mentions(ext.try_cli(&upgrade).await, &["rejects 1 records"]);
    ok(ext.put("k", 1).await);
    assert_eq!(ext.cli(&upgrade).await["installId"], json!(ext.id));
    // A write that the new version allows does not notice the change, and the token still works.
    assert_eq!(ext.put("k", 2).await["revision"], 3);
    invalid(ext.call("patch", json!({"key": "k", "patch": "text"})).await, "value");
    ext.cli("disable ID").await;
    assert_eq!(ext.cli(&upgrade).await["state"], "disabled");
    ext.verify().await;
}
