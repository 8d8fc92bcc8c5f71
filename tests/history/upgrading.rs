use super::*;
use crate::jobs::on_own_databases;

on_own_databases!(a_bad_version_is_rolled_back_and_reverted);

/// Version 1 has `name`. Version 2 wants `names`, and the probe migrates to that.
fn version(number: u8) -> Folder {
    let field = if number == 1 { "name" } else { "names" };
    let namespaces = json!([{"name": "data", "historyDays": 7, "schemaReference": "schema.json"}, {"name": "other"}]);
    // A custom section makes each version's component a different one.
    let wasm = [guest("probe"), vec![0, 2, 1, b'0' + number]].concat();
    let folder = Folder::new(namespaces, Some(&wasm))
        .with("schema.json", json!({"required": [field]}).to_string())
        .edited(|it| it["version"] = number.to_string().into());
    let migrating = |it: &mut Value| {
        it["onUpgrade"] = "migrate".into();
        it["capabilities"]["alga.jobs"] =
            json!({"queues": [{"name": "migrate", "maxAttempts": 1}]});
    };
    if number == 1 { folder } else { folder.edited(migrating) }
}

/// Every record, less what a new revision changes.
async fn contents(ext: &Ext) -> Vec<String> {
    let request =
        r#"{"operation":"list","namespace":"data","includeValues":true,"includeMetadata":true}"#;
    let changing = regex::Regex::new(r#""(revision|updatedAt)":[^,}]*"#).unwrap();
    changing
        .replace_all(&ext.raw(request).await, "")
        .split(r#"{"namespace""#)
        .map(String::from)
        .collect()
}

async fn a_bad_version_is_rolled_back_and_reverted(db: Db) {
    let (first, second) = (version(1), version(2));
    let acme = Ext::of(&db, Door::Library, &first).await;
    let tenants = [acme.clone(), acme.neighbour(&first).await, acme.neighbour(&first).await];
    let mut since = String::new();
    for ext in &tenants {
        ok(ext.put_text("data", "a", r#"{"name":"Zo\u00eb","n":1.50}"#).await);
        ok(ext
            .put_with(
                "b",
                json!({"value": {"name": "b"}, "metadata": {"m": 1}, "ttlSeconds": 86_400}),
            )
            .await);
        for key in ["c", "d"] {
            time_of(ext.put(key, json!({"name": key})).await).await;
        }
        since = time_of(ext.put_with("mark", json!({"namespace": "other"})).await).await;
    }
    // The third has a record that the migration cannot handle.
    ok(tenants[2].put("e", json!({"name": 5})).await);
    let original = contents(&acme).await;
    mentions(acme.try_cli("rollback ID").await, &["no previous version"]);

    let all = format!("upgrade --all {second} --keep-id");
    assert_eq!(db.ok(&all).await["migrating"], 3);
    let job = acme.cli("job list ID").await;
    assert_eq!(job["items"][0]["payload"], json!({"from": "1", "to": "2"}));
    let shown = acme.cli("show ID").await;
    assert_eq!([&shown["migration"], &shown["previousVersion"]], ["migrating", "1"]);
    let runner = crate::jobs::runner(&acme);
    eventually("the migrations have ended", async || db.cli(&all).await["migrating"] == 0).await;
    drop(runner);
    assert_eq!(db.cli(&all).await["failedMigrations"], 1);
    for (ext, state) in tenants.iter().zip(["done", "done", "failed"]) {
        assert_eq!(ext.cli("show ID").await["migration"], state);
    }
    assert_eq!(acme.get("c").await["value"], json!({"names": ["c"]}));
    let others = [contents(&tenants[1]).await, contents(&tenants[2]).await];

    let bug = Ext { door: Door::Guest, ..acme.clone() };
    ok(bug.put("a", json!({"names": []})).await);
    bug.delete("d").await;
    time_of(bug.put("junk", json!({"names": []})).await).await;
    let until = time_of(acme.put("c", json!({"name": "edited", "names": ["edited"]})).await).await;

    mentions(acme.try_cli("rollback ID").await, &["rejects 3 records", "--force"]);
    let back = acme.cli("rollback ID --force").await;
    assert_eq!([&back["version"], &back["installId"]], [&json!("1"), &json!(acme.id)]);
    mentions(acme.try_cli("rollback ID").await, &["no previous version"]);
    let report = acme.cli(&format!("revert ID --since {since} --until {until}")).await;
    assert_eq!([&report["reverted"], &report["skipped"]], [&json!(4), &json!(["c"])]);

    let mut expected = original;
    expected[3] = expected[3].replace(r#"{"name":"c"}"#, r#"{"name":"edited","names":["edited"]}"#);
    assert_eq!(contents(&acme).await, expected);
    eventually("the first version runs", async || {
        code(&bug.put("a", json!({"name": "a"})).await) == "OK"
    })
    .await;
    assert_eq!([contents(&tenants[1]).await, contents(&tenants[2]).await], others);
    // The failed job goes with the version that it was for.
    tenants[2].cli("rollback ID --force").await;
    assert_eq!(tenants[2].cli("job list ID").await["items"], json!([]));
    db.ok("verify").await;
}

#[tokio::test]
async fn the_previous_version_moves_with_its_tenant_and_a_rollback_keeps_history() {
    let (home, away) = (Db::sqlite(), Db::sqlite());
    let plain = Folder::new(json!([{"name": "data"}, {"name": "other"}]), Some(&guest("probe")));
    let mut ext = Ext::of(&home.beside("away", &away), Door::Library, &plain).await;
    ok(ext.put("k", 1).await);
    let keeping = Folder::with_history(Some(&guest("nothing")));
    for _ in 0..2 {
        ext.id = ext.db.id(&ext.fill(&format!("upgrade ID {keeping}")), "installId").await;
    }
    ok(by(&ext, "bad").put("k", 2).await);
    ext.cli("tenant move TENANT --to away").await;
    ext.cli("rollback ID").await;
    assert_eq!(ext.cli("revert ID --request bad").await["reverted"], 1);
    let guest = Ext { door: Door::Guest, ..ext.elsewhere().await };
    assert_eq!(past(&guest, "k").await, json!([1, 2, 1]));
    mentions(&ext.cli(&format!("upgrade ID {plain}")).await["warnings"], &["history is erased"]);
    assert_eq!(away.count("history", ext.tenant).await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn migrations_neither_overlap_nor_repeat() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &version(1)).await;
    let (second, third) = (version(2), version(3));
    let upgrade = async |to: &Folder| ext.try_cli(&format!("upgrade ID {to} --keep-id")).await;
    let payloads = async || column(&ext.cli("job list ID").await["items"], "payload");
    for _ in 0..2 {
        ok(upgrade(&second).await);
    }
    mentions(upgrade(&third).await, &["migration to version", "has not ended"]);
    assert_eq!(payloads().await, json!([{"from": "1", "to": "2"}]));
    let runner = crate::jobs::runner(&ext);
    eventually("it has ended", async || payloads().await == json!([])).await;
    drop(runner);
    ok(upgrade(&third).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_migration_is_not_held_against_the_version_that_mends_it() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &version(1)).await;
    let _runner = crate::jobs::runner(&ext);
    ok(ext.put("k", json!({"name": 5})).await);
    for (folder, state) in [(version(2), "failed"), (version(3), "done")] {
        ext.cli(&format!("upgrade ID {folder} --keep-id")).await;
        eventually(state, async || ext.cli("show ID").await["migration"] == state).await;
        ok(ext.delete("k").await);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_job_that_is_running_starts_again_on_the_new_code() {
    use crate::jobs::{enqueue, gated, open_gate, runner, until_done, until_state};
    let patient = |wasm: &[u8]| {
        Folder::standard(Some(wasm))
            .capable("alga.jobs", json!({"queues": [{"name": "work", "timeoutSeconds": 900}]}))
    };
    let ext = Ext::of(&Db::sqlite(), Door::Library, &patient(&guest("probe"))).await;
    let (_runner, job) = (runner(&ext), enqueue(&ext, gated("n"), json!({})).await);
    until_state(&ext, &job, "running").await;
    let token = async || {
        ext.db.sql("SELECT value ->> '$[0].token' FROM alga.records WHERE key = 'queue/work'").await
    };
    let first = token().await;
    let other = patient(&[guest("probe"), vec![0, 2, 1, b'x']].concat());
    ext.cli(&format!("upgrade ID {other} --keep-id")).await;
    eventually("the old run is stopped", async || token().await != first).await;
    open_gate(&ext).await;
    until_done(&ext, &job).await;
    assert_eq!(ext.get("n").await["value"], 1);
}
