//! Dry runs, and upgrading every install of an extension.

use super::*;
use uuid::Uuid;

on_every_backend!(
    every_install_is_upgraded_or_reported,
    a_dry_run_meets_each_refusal_and_leaves_nothing
);

fn strict(name: &str, version: &str) -> Folder {
    let indexes = json!([{"name": "by-n", "fields": ["/n"], "unique": true}]);
    let data = json!({"name": "data", "schemaReference": "s.json", "indexes": indexes});
    let folder = Folder::new(json!([data, {"name": "keys", "secret": true}]), None);
    named(folder.with("s.json", r#"{"type": "object"}"#), name, version)
}

fn loose(name: &str) -> Folder {
    named(Folder::new(json!([{"name": "data"}, {"name": "keys"}]), None), name, "1")
}

async fn every_install_is_upgraded_or_reported(db: Db) {
    let name = format!("rolled-{}", Uuid::new_v4());
    let (old, new) = (loose(&name), strict(&name, "2"));
    let fine = Ext::of(&db, Door::Library, &old).await;
    let mut others = Vec::new();
    for _ in 0..4 {
        others.push(fine.neighbour(&old).await);
    }
    let [unfit, twins, disabled, removed] = &others[..] else { unreachable!() };
    let unrelated = fine.sibling().await;
    ok(fine.put("a", json!({"n": 1})).await);
    ok(unfit.put("text", "x").await);
    ok(twins.put("a", json!({"n": 1})).await);
    ok(twins.put("b", json!({"n": 1})).await);
    disabled.cli("disable ID").await;
    removed.cli("uninstall ID").await;
    let step = |report: &Value, ext: &Ext| {
        let steps = report["installs"].as_array().unwrap();
        steps.iter().find(|it| it["tenantId"] == json!(ext.tenant)).unwrap().clone()
    };
    let outcomes = |report: &Value| {
        [&fine, unfit, twins, disabled, removed].map(|ext| step(report, ext)["outcome"].clone())
    };

    let tried = db.cli(&format!("upgrade --all --dry-run {new}")).await;
    assert_eq!(outcomes(&tried), ["upgraded", "stopped", "stopped", "upgraded", "skipped"]);
    assert_eq!(
        (&tried["ok"], &tried["dryRun"], &tried["stopped"]),
        (&json!(false), &json!(true), &json!(2))
    );
    assert_eq!(fine.cli("show ID").await["state"], "active");

    let first = db.cli(&format!("upgrade {new} --all")).await;
    assert_eq!(outcomes(&first), outcomes(&tried));
    mentions(&step(&first, unfit)["error"]["message"], &["schema", "text"]);
    assert_eq!(step(&first, twins)["error"]["details"]["reason"], "unique");
    let successor = step(&first, &fine)["successor"].as_str().unwrap().parse().unwrap();
    assert_eq!(Ext { id: successor, ..fine.clone() }.get("a").await["value"]["n"], 1);
    assert_eq!(db.ok(&format!("show {}/{name}", disabled.tenant)).await["state"], "disabled");

    ok(unfit.delete("text").await);
    let output = db.output(&format!("upgrade --all {new} --keep-id")).await;
    assert!(!output.status.success());
    mentions(
        String::from_utf8_lossy(&output.stderr),
        &["/5] tenant-", &format!("{}: upgraded", unfit.id)],
    );
    let parts = ["Upgraded 1 of 5", "2 had it already", "1 stopped", &twins.id.to_string(), "by-n"];
    mentions(String::from_utf8_lossy(&output.stdout), &parts);

    ok(twins.delete("b").await);
    let last = db.ok(&format!("upgrade --all {new} --keep-id")).await;
    assert_eq!(outcomes(&last), ["unchanged", "unchanged", "upgraded", "unchanged", "skipped"]);
    assert_eq!(twins.cli("show ID").await["version"], "2");
    assert_eq!(unrelated.cli("show ID").await["version"], "1.0.0");

    // The same version with another schema is not the same, and --tenant holds the run to one.
    let edited = strict(&name, "2").with("s.json", "{}");
    let one = twins.cli(&format!("upgrade --all {edited} --tenant TENANT")).await;
    assert_eq!(column(&one["installs"], "outcome"), json!(["upgraded"]));
    let unknown = loose("nobody-has-this");
    let none = db.ok(&format!("upgrade --all {unknown}")).await;
    mentions(&none["warnings"], &["no install of nobody-has-this"]);
}

async fn a_dry_run_meets_each_refusal_and_leaves_nothing(db: Db) {
    let (ext, new) = (Ext::of(&db, Door::Library, &loose("notes")).await, strict("notes", "2"));
    ok(ext.put("a", json!({"n": 1})).await);
    ok(ext.put_with("k", json!({"namespace": "keys"})).await);
    let taken = ext.sibling().await.id;
    let state = async || {
        let shown =
            [ext.cli("show ID").await, ext.cli("usage ID").await, ext.cli("audit ID").await];
        (shown, ext.cli("storage get ID keys k").await, db.count("entries", ext.tenant).await)
    };
    let before = state().await;
    let tried = ext.cli(&format!("upgrade ID --dry-run {new}")).await;
    assert_eq!((&tried["installId"], &tried["version"]), (&json!(ext.id), &json!("2")));
    invalid(ext.try_cli(&format!("upgrade ID {new} --dry-run --id {taken}")).await, "id");
    let other = loose("other");
    invalid(ext.try_cli(&format!("upgrade ID {other} --dry-run")).await, "name");
    assert_eq!(state().await, before);
    ext.cli(&format!("quota set ID --max-bytes {}", before.0[1]["bytes"])).await;
    refused(ext.try_cli(&format!("upgrade ID {new} --dry-run")).await, "QUOTA_EXCEEDED");
    ext.cli(&format!("upgrade ID {new} --dry-run --force")).await;
    assert_eq!(ext.cli("show ID").await["version"], "1");
    ext.verify().await;
}
