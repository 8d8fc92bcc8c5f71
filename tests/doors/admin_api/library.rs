use super::*;
use alga_host::{
    ErrorCode,
    admin::{
        AuditOptions, ImportOptions, InstallState, MaskPolicy, Outcome, Purge, RolloutOptions,
    },
};
use std::sync::Mutex;

#[tokio::test]
async fn an_embedder_has_the_same_verbs_and_reports() -> anyhow::Result<()> {
    let db = Db::sqlite();
    let admin = db.host().await.admin("billing");
    let [first, second] = ["1", "2"].map(|version| named(Folder::standard(None), "notes", version));
    let tenant = admin.create_tenant("acme", None).await?;
    let id =
        admin.install(tenant.tenant_id, &admin.read(first.path()).await?, None).await?.install_id;
    assert_eq!(admin.revoke("acme/notes", "other", &["write"]).await?.access, ["read"]);
    let token = admin.create_token(id, &["invoke"], None).await?;
    assert!(!format!("{token:?}").contains(&token.token));

    let record = br#"{"namespace": "data", "key": "k", "value": 1}"#;
    assert_eq!(admin.import(id, &record[..], &ImportOptions::default()).await?.records, 1);
    let mut export = Vec::new();
    admin.export(id, MaskPolicy::Refuse, &mut export).await?;
    assert_eq!(export, db.output("export acme/notes").await.stdout);
    assert_eq!(json!(admin.show(id).await?), db.ok("show acme/notes").await);

    let next = admin.read_bundle(std::io::Cursor::new(bundle(&db, &second).await)).await?;
    let heard = Mutex::new(Vec::new());
    let rollout = admin
        .upgrade_all(&next, &RolloutOptions::default(), |step| {
            heard.lock().unwrap().push(step.outcome)
        })
        .await?;
    assert_eq!(heard.into_inner()?, [Outcome::Upgraded]);
    assert_eq!(Some(admin.install_id("acme/notes").await?), rollout.installs[0].successor);
    assert_eq!(admin.show(id).await?.summary.state, InstallState::Retired);
    let trail = admin.audit("acme/notes", &AuditOptions::default()).await?;
    let upgrade = trail.items.iter().find(|row| row.action == "upgrade").unwrap();
    assert_eq!((&*upgrade.actor_kind, &*upgrade.actor_id), ("embedder", "billing"));

    assert_eq!(
        admin.delete_tenant("acme", Purge::No).await.unwrap_err().code(),
        ErrorCode::ValidationFailed
    );
    admin.delete_tenant("acme", Purge::Yes).await?;
    assert!(admin.tenants().await?.tenants.is_empty());
    Ok(())
}
