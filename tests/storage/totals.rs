//! Totals, and indexes over the elements of an array.

use crate::support::*;

through_every_door!(of with_totals; totals_and_lists_follow_each_write);
on_every_backend!(
    an_upgrade_builds_a_total_beside_writers_and_verify_mends_it,
    no_element_of_an_expired_record_counts_as_usage
);

async fn groups(ext: &Ext, name: &str) -> String {
    let answer = ext
        .raw(&json!({"operation": "totals", "namespace": "data", "name": name}).to_string())
        .await;
    answer.split(r#","nextCursor""#).next().unwrap().replace(r#"{"items":"#, "").replace('"', "")
}

#[tokio::test]
async fn a_group_comes_back_as_it_was_written() {
    let ext = Ext::of(&Db::sqlite(), Door::Library, &Folder::with_totals(None)).await;
    ok(ext.put_text("data", "k", r#"{"status":"é\n\ud83d!","team":"\udc00"}"#).await);
    mentions(groups(&ext, "by-status").await, &[r"group:[é\n\ud83d!,\udc00]"]);
}

async fn totals_and_lists_follow_each_write(ext: Ext) {
    for (key, value) in [
        ("a", r#"{"status":"open","team":1.0,"amount":0.1,"tags":["x","y","x",[]],"due":2}"#),
        ("b", r#"{"status":"open","team":1,"amount":2e-1,"tags":"y","due":1}"#),
        ("c", r#"{"status":"open","team":-25e-2,"amount":"7"}"#),
        ("d", r#"{"status":null,"team":true,"amount":-12345678901234567890123456789.000000001}"#),
        ("e", r#"{"amount":1}"#),
    ] {
        ok(ext.put_text("data", key, value).await);
    }
    let all = "[{group:[null,true],count:1,sums:[-12345678901234567890123456789.000000001]},\
               {group:[open,-0.25],count:1,sums:[0]},{group:[open,1],count:2,sums:[0.3]}]";
    assert_eq!(
        [groups(&ext, "by-status").await, groups(&ext, "all").await],
        [all, "[{group:[],count:5,sums:[]}]"]
    );
    let open = json!({"name": "by-status", "equals": ["open"], "limit": 1});
    let first = ok(ext.call("totals", open.clone()).await);
    let second = ext.call("totals", merged(open, json!({"cursor": first["nextCursor"]}))).await;
    assert_eq!(
        [&first["items"][0]["count"], &second["items"][0]["count"], &second["nextCursor"]],
        [&json!(1), &json!(2), &Value::Null]
    );
    let tagged = async |tag: &str| ext.matches(json!({"index": "by-tag", "equals": [tag]})).await;
    assert_eq!([tagged("x").await, tagged("y").await], [json!(["a"]), json!(["b", "a"])]);

    for amount in ["1e38", "1e-39", "1e99999999999"] {
        let refusal = ext
            .put_text("data", "a", &format!(r#"{{"status":1,"team":1,"amount":{amount}}}"#))
            .await;
        assert_eq!(refused(refusal, "VALIDATION_FAILED")["total"], "by-status");
    }
    let tags = |count| json!({"tags": Vec::from_iter((0..count).chain(0..9)), "due": 1});
    assert_eq!(refused(ext.put("e", tags(65)).await, "VALIDATION_FAILED")["index"], "by-tag");
    ok(ext.put("e", tags(64)).await);
    invalid(ext.call("totals", json!({"name": "by-tag"})).await, "name");
    invalid(ext.call("query", json!({"index": "all"})).await, "index");

    ok(ext
        .call("patch", json!({"key": "a", "patch": {"status": "done", "tags": ["y", "z"]}}))
        .await);
    ok(ext.put_with("d", json!({"value": {"status": "brief", "team": 1}, "ttlSeconds": 60})).await);
    ext.age(HOUR_MS).await;
    ext.mask("c").await;
    assert_eq!(
        groups(&ext, "by-status").await,
        "[{group:[done,1],count:1,sums:[0.1]},{group:[open,1],count:1,sums:[0.2]}]"
    );
    assert_eq!([tagged("x").await, tagged("z").await], [json!([]), json!(["a"])]);
    ext.verify().await;
}

async fn no_element_of_an_expired_record_counts_as_usage(db: Db) {
    let ext = Ext::of(&db, Door::Library, &Folder::with_totals(None)).await;
    let value = json!({"status": 1, "team": 1, "tags": ["x", "y", "z"], "due": 1});
    ok(ext.put("lasting", value.clone()).await);
    let before = ext.usage().await;
    ok(ext.put_with("brief", json!({"value": value, "ttlSeconds": 60})).await);
    ext.age(HOUR_MS).await;
    assert_eq!(ext.usage().await, before);
    assert_eq!(ext.cli("usage --tenant TENANT").await["bytes"], before.1);
}

async fn an_upgrade_builds_a_total_beside_writers_and_verify_mends_it(db: Db) {
    let plain = Folder::new(json!([{"name": "data"}]), None);
    let ext = Ext::of(&db, Door::Library, &plain).await;
    let ticket = |n: usize| json!({"status": n % 2, "team": 0, "amount": 0.01});
    for start in (0..600).step_by(100) {
        let put = |n| json!({"type": "put", "namespace": "data", "key": format!("k{n}"), "value": ticket(n)});
        ok(ext
            .call("commit", json!({"mutations": Value::from_iter((start..start + 100).map(put))}))
            .await);
    }
    let writing = async {
        loop {
            ok(ext.put("k0", ticket(fastrand::usize(..))).await);
        }
    };
    let counted = Folder::with_totals(None);
    let upgrade = format!("upgrade ID {counted} --keep-id");
    tokio::select! { () = writing => {}, _ = ext.cli(&upgrade) => {} }
    ok(ext.put("k0", ticket(1)).await);
    let right = "[{group:[0,0],count:299,sums:[2.99]},{group:[1,0],count:301,sums:[3.01]}]";
    assert_eq!(groups(&ext, "by-status").await, right);
    ext.verify().await;

    let damage = format!(
        "UPDATE alga.records SET value = '[1,1]' WHERE {} AND value = '[299,2.99]'",
        db.of(ext.tenant)
    );
    db.sql(&format!("{}; {damage}; COMMIT", db.lock(ext.tenant))).await;
    mentions(ext.try_cli("verify --tenant TENANT").await, &["1 groups of the total"]);
    ext.try_cli("verify --tenant TENANT --repair").await;
    assert_eq!(groups(&ext, "by-status").await, right);
    ext.cli(&format!("upgrade ID {plain} --keep-id")).await;
    assert_eq!(
        [db.count("records", ext.tenant).await, db.count("entries", ext.tenant).await],
        [600, 0]
    );
}

#[tokio::test]
async fn check_names_a_wrong_declaration_and_an_array_without_each() {
    let db = Db::sqlite();
    let folder = |more| {
        Folder::new(
            json!([merged(json!({"name": "data", "schemaReference": "s.json"}), more)]),
            None,
        )
        .with("s.json", r#"{"properties": {"tags": {"type": "array"}}}"#)
    };
    for (wrong, cause) in [
        (json!({"indexes": [{"name": "i", "fields": ["/a"], "each": "/tags"}]}), "indexes[0].each"),
        (
            json!({"totals": [{"name": "t", "groupBy": ["/a", "/b", "/c", "/d"]}]}),
            "totals[0].groupBy",
        ),
        (json!({"totals": [{"name": "t"}], "secret": true}), "secret"),
        (json!({"files": true}), "holds files"),
    ] {
        let folder = folder(wrong);
        mentions(db.refusal(&format!("check {folder}")).await, &[cause]);
    }
    let [without, with] = [None, Some("/tags")]
        .map(|each| folder(json!({"indexes": [{"name": "i", "fields": ["/tags"], "each": each}]})));
    mentions(&db.ok(&format!("check {without}")).await["warnings"], &["will stay empty", "each"]);
    assert_eq!(db.ok(&format!("check {with}")).await["warnings"], json!([]));
}
