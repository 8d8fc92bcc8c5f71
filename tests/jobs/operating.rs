//! Jobs are an install's data.

use super::*;

on_own_databases!(jobs_pause_while_disabled_and_survive_an_upgrade);

async fn jobs_pause_while_disabled_and_survive_an_upgrade(db: Db) {
    let ext = worker(&db).await;
    let id = enqueue(&ext, counting("n"), json!({})).await;
    ext.cli("disable ID").await;
    let _runner = runner(&ext.elsewhere().await);
    let awake = "SELECT count(*) FROM alga.scopes WHERE wake_at IS NOT NULL";
    eventually("hosts leave it alone", async || ext.db.sql(awake).await == [0]).await;

    let without = Folder::standard(Some(&guest("probe")));
    let refusal = ext.try_cli(&format!("upgrade ID {without}")).await;
    assert_eq!(refused(refusal, "VALIDATION_FAILED")["queues"], json!({"work": 1}));
    let same = Folder::with_jobs(Some(&guest("probe")));
    let new = Ext {
        id: ext.db.id(&format!("upgrade {} {same}", ext.id), "installId").await,
        ..ext.clone()
    };
    assert_eq!(new.cli("job list ID").await["items"][0]["state"], "waiting");
    new.cli("enable ID").await;
    eventually("it has run", async || new.get("n").await["value"] == 1).await;
    refused(job(&new, &id).await, "NOT_FOUND");
    new.cli(&format!("upgrade ID {without} --keep-id")).await;
    new.verify().await;
}

case!(jobs_move_and_are_exported_with_their_tenant, Postgres, async |db| {
    let (far, copy) = (Db::sqlite(), Db::sqlite());
    let ext = worker(&db.beside("far", &far)).await;
    let deepest = (0..63).fold(json!("x".repeat(65_090)), |inner, _| json!({"in": inner}));
    let ids = [
        enqueue(&ext, counting("n"), json!({"group": "g", "key": "k"})).await,
        enqueue(&ext, deepest, json!({})).await,
    ];
    ext.verify().await;
    let file = copy.dir().join("tenant.jsonl");
    ext.cli(&format!("tenant export TENANT -o {}", file.display())).await;
    copy.ok(&format!("tenant import {}", file.display())).await;
    assert_eq!(ext.cli("export ID -o install.jsonl").await["records"], 0);
    ext.cli("tenant move TENANT --to far").await;

    for ext in [ext.elsewhere().await, Ext::existing(&copy, ext.tenant, ext.id).await] {
        let _runner = runner(&ext);
        together(2, async |at| until_done(&ext, &ids[at]).await).await;
        assert_eq!(ext.get("n").await["value"], 1);
        ext.verify().await;
    }
});
