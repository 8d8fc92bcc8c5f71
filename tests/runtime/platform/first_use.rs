use super::*;

on_every_backend!(
    only_a_write_that_succeeds_opens_a_namespace,
    the_count_is_exact_across_hosts,
    only_namespaces_that_hold_records_count,
    empty_namespaces_do_not_pile_up,
    names_and_keys_are_as_wide_as_the_platforms,
    operators_govern_an_opened_namespace,
    namespaces_survive_upgrades_and_transfers
);

/// It has all that is special somewhere: in a URL, in SQL, in a mask's note and in an origin.
const ODD: &str = "Häuser:/\"'%.";

async fn only_a_write_that_succeeds_opens_a_namespace(db: Db) {
    let ext = install(&db, storage_only(&[STORAGE])).await;
    let other_host = ext.elsewhere().await;
    refused(other_host.get("k").await, "NOT_FOUND");
    assert_eq!(ext.keys(json!({})).await, json!([]));
    ok(ext.call("getMany", json!({"keys": ["k"]})).await);
    ok(ext.delete("k").await);
    assert_eq!(ok(ext.call("deleteRange", json!({"keyPrefix": ""})).await)["deleted"], 0);
    assert_eq!(ok(ext.call("usage", json!({})).await)["namespaces"], json!([]));
    let token = ok(ext.call("changes", json!({"latest": true})).await)["resumeToken"].take();
    refused(ext.put_with("k", json!({"ifRevision": 3})).await, "REVISION_MISMATCH");
    refused(ext.call("patch", json!({"key": "k", "patch": {}})).await, "NOT_FOUND");
    invalid(ext.put("a/b", 1).await, "key");
    ext.cli("quota set --install ID --max-bytes 50").await;
    assert_eq!(refused(ext.put("k", "x".repeat(60)).await, "QUOTA_EXCEEDED")["scope"], "install");
    assert_eq!(opened(&ext).await, json!([]));

    refused(other_host.get("k").await, "NOT_FOUND");
    ok(ext.put("k", 7).await);
    assert_eq!(other_host.get("k").await["value"], 7);
    let changes = ok(other_host.call("changes", json!({"resumeToken": token})).await);
    assert_eq!(column(&changes["items"], "key"), json!(["k"]));
    let usage = other_host.call("usage", json!({})).await;
    assert_eq!(column(&usage["namespaces"], "namespace"), json!(["data"]));
    ext.verify().await;
}

async fn the_count_is_exact_across_hosts(db: Db) {
    let ext = install(&db, storage_only(&[STORAGE])).await;
    let hosts = [ext.clone(), ext.elsewhere().await];
    for n in 0..26 {
        ok(put_in(&hosts[n % 2], &format!("early-{n}"), "k").await);
    }
    let put = |n| json!({"type": "put", "namespace": format!("batch-{n}"), "key": "k", "value": 1});
    let commit =
        |count| ext.call("commit", json!({"mutations": (0..count).map(put).collect::<Value>()}));
    refused(commit(7).await, "QUOTA_EXCEEDED");
    ok(commit(2).await);

    // Both hosts ask for each of eight names, and four are left.
    let answers =
        together(16, async |n| put_in(&hosts[n % 2], &format!("late-{}", n / 2), "k").await).await;
    let (written, turned_away): (Vec<_>, Vec<_>) =
        answers.into_iter().partition(|it| code(it) == "OK");
    assert_eq!((written.len(), opened(&ext).await.as_array().unwrap().len()), (8, 32));
    for answer in turned_away {
        let details = refused(answer, "QUOTA_EXCEEDED");
        assert_eq!((&details["resource"], &details["limit"]), (&json!("namespaces"), &json!(32)));
    }
    refused(ext.get("k").await, "NOT_FOUND");
    std::fs::write(db.dir().join("more.jsonl"), r#"{"key": "k", "value": 1}"#).unwrap();
    mentions(db.refusal(&ext.fill("import ID more.jsonl --namespace more")).await, &["32"]);
    ext.verify().await;
}

async fn put_and_delete(ext: &Ext, namespace: &str) {
    ok(put_in(ext, namespace, "k").await);
    ok(ext.call("delete", json!({"namespace": namespace, "key": "k"})).await);
}

async fn only_namespaces_that_hold_records_count(db: Db) {
    let ext = install(&db, storage_only(&[STORAGE])).await;
    put_and_delete(&ext, "emptied").await;
    for n in 0..31 {
        ok(put_in(&ext, &format!("full-{n}"), "k").await);
    }
    ok(ext.put_with("k", json!({"ttlSeconds": 60})).await);
    for namespace in ["emptied", "new"] {
        let details = refused(put_in(&ext, namespace, "k").await, "QUOTA_EXCEEDED");
        assert_eq!((&details["resource"], &details["used"]), (&json!("namespaces"), &json!(32)));
    }
    let swap = json!([
        {"type": "put", "namespace": "new", "key": "k", "value": 1},
        {"type": "delete", "namespace": "full-0", "key": "k"},
    ]);
    ok(ext.call("commit", json!({"mutations": swap})).await);
    ext.age(HOUR_MS).await;
    ok(put_in(&ext, "emptied", "k").await);

    ext.cli("export ID -o all.jsonl").await;
    let copy = ext.sibling_of(&storage_only(&[STORAGE])).await;
    copy.cli("import ID all.jsonl").await;
    assert_eq!(copy.usage().await.0, 32);
    ext.verify().await;
}

async fn empty_namespaces_do_not_pile_up(db: Db) {
    let ext = install(&db, storage_only(&[STORAGE])).await;
    for namespace in ["data", "first", "limited"] {
        put_and_delete(&ext, namespace).await;
    }
    ext.mask("k").await;
    ext.cli("quota set --install ID --namespace limited --max-keys 0").await;
    let other_host = ext.elsewhere().await;
    refused(other_host.get("k").await, "NOT_FOUND");
    for n in 0..140 {
        put_and_delete(&ext, &format!("job-{n}")).await;
    }
    let names = opened(&ext).await;
    let has = |name| names.as_array().unwrap().contains(&json!(name));
    assert_eq!(names.as_array().unwrap().len(), 128);
    assert_eq!(["data", "limited", "first", "job-139"].map(has), [true, true, false, true]);
    ext.verify().await;

    // What was known of a closed namespace still holds.
    mentions(ext.cli("audit ID --namespace first").await, &["put", "delete"]);
    assert!(ok(put_in(&other_host, "first", "k").await)["revision"].as_u64() > Some(1));
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert!(!ext.cli("audit ID --namespace job-0").await.to_string().contains("delete"));
    ext.verify().await;
}

async fn names_and_keys_are_as_wide_as_the_platforms(db: Db) {
    let (ext, server) =
        (install(&db, storage_only(&[STORAGE])).await, Server::start(&db, "").await);
    let (declaring, without) = (ext.sibling().await, ext.neighbour(&storage_only(&[])).await);
    let put = async |ext: &Ext, namespace: &str, key: &str| {
        server.call(ext.id, "put", json!({"namespace": namespace, "key": key, "value": 1})).await
    };
    let (name, key) = ("é".repeat(128), "🌿".repeat(128));
    for (namespace, key) in [(ODD, &*"k".repeat(256)), (&name, &key)] {
        ok(put(&ext, namespace, key).await);
        assert_eq!(ext.keys(json!({"namespace": namespace})).await, json!([key]));
    }
    for namespace in ["", "a\0", &format!("{name}e")] {
        invalid(put(&ext, namespace, "k").await, "namespace");
    }
    invalid(put(&ext, "data", &format!("{key}k")).await, "key");
    invalid(put(&declaring, ODD, "k").await, "namespace");
    invalid(put(&declaring, "data", &"k".repeat(129)).await, "key");
    refused(put(&declaring, "undeclared", "k").await, "UNAUTHORIZED");
    refused(put(&without, "data", "k").await, "UNAUTHORIZED");
    ext.verify().await;
}

async fn operators_govern_an_opened_namespace(db: Db) {
    let ext = install(&db, storage_only(&[STORAGE])).await;
    ok(put_in(&ext, ODD, "k").await);
    ok(ext.put("k", 1).await);
    ext.cli(&format!("revoke ID --namespace {ODD} --access write")).await;
    ext.cli("revoke ID --namespace later --access write").await;
    for namespace in [ODD, "later"] {
        refused(put_in(&ext, namespace, "k").await, "UNAUTHORIZED");
    }
    let shown = ext.cli("show ID").await;
    assert_eq!(column(&shown["grants"], "granted"), json!([["read"], ["read", "write"]]));
    assert_eq!(column(&shown["firstUse"]["withheldInAdvance"], "namespace"), json!(["later"]));
    assert_eq!(shown["origins"], json!([]));
    ext.cli(&format!("grant ID --namespace {ODD} --access write")).await;
    ok(put_in(&ext.elsewhere().await, ODD, "k").await);

    ext.mask("k").await;
    refused(ext.get("k").await, "MASKED");
    ext.cli("quota set --install ID --namespace data --max-keys 1").await;
    refused(ext.put("second", 1).await, "QUOTA_EXCEEDED");
    invalid(ext.try_cli("quota set --install ID --namespace dtaa --max-keys 1").await, "namespace");

    ext.cli("storage put ID secrets api hunter2 --text").await;
    refused(ext.try_cli("storage get ID secrets api").await, "UNAUTHORIZED");
    assert_eq!(
        ext.call("get", json!({"namespace": "secrets", "key": "api"})).await["value"],
        "hunter2"
    );
    let plain = format!(
        "SELECT count(*) FROM alga.records WHERE {} AND value LIKE '%hunter2%'",
        db.of(ext.tenant)
    );
    assert_eq!(db.sql(&plain).await, [0]);
    ext.verify().await;
}

async fn namespaces_survive_upgrades_and_transfers(db: Db) {
    let (folder, long) = (storage_only(&[STORAGE]), "k".repeat(200));
    let mut ext = Ext::of(&db, Door::Library, &folder).await;
    let records = [(ODD, &*long), ("data", "k"), ("secrets", "api")];
    for (namespace, key) in records {
        ok(put_in(&ext, namespace, key).await);
    }
    let has_records = async |ext: &Ext| {
        for (namespace, key) in records {
            assert_eq!(
                ext.call("get", json!({"namespace": namespace, "key": key})).await["value"],
                1
            );
        }
        ext.verify().await;
    };
    ext.id = db.id(&ext.fill(&format!("upgrade ID {folder}")), "installId").await;
    has_records(&ext).await;
    let declared =
        Folder::new(json!([{"name": "data"}, {"name": "secrets", "secret": true}]), None);
    let conflicts =
        refused(ext.try_cli(&format!("upgrade ID {declared}")).await, "VALIDATION_FAILED");
    assert_eq!(column(&conflicts["conflicts"], "namespace"), json!([ODD]));
    ext.cli(&format!("upgrade ID {declared} --keep-id --force")).await;
    refused(put_in(&ext.elsewhere().await, "new", "k").await, "UNAUTHORIZED");
    ext.cli(&format!("upgrade ID {folder} --keep-id")).await;
    has_records(&ext.elsewhere().await).await;

    ext.cli("export ID -o install.jsonl").await;
    let copy = ext.sibling_of(&folder).await;
    copy.cli("import ID install.jsonl").await;
    has_records(&copy).await;

    ext.cli(&format!("revoke ID --namespace {ODD} --access write")).await;
    ext.cli("tenant export TENANT -o tenant.jsonl").await;
    ext.cli("tenant delete TENANT --purge").await;
    ext.cli("tenant import tenant.jsonl").await;
    let ext = ext.elsewhere().await;
    has_records(&ext).await;
    refused(put_in(&ext, ODD, "k").await, "UNAUTHORIZED");
    ok(put_in(&ext, "new", "k").await);
}
