use crate::support::*;

through_every_door!(
    a_call_needs_its_grant,
    a_revocation_holds_within_a_second,
    installs_and_tenants_are_apart
);
on_every_backend!(rates_are_limited_for_each_install);

async fn a_call_needs_its_grant(ext: Ext) {
    let fields = json!({"key": "k", "value": 1, "by": 1, "patch": 1, "keys": ["k"]});
    let needs = [
        ("put", "w"),
        ("bulkPut", "w"),
        ("delete", "w"),
        ("get", "r"),
        ("list", "r"),
        ("getMany", "r"),
        ("changes", "r"),
        ("increment", "rw"),
        ("patch", "rw"),
    ];
    for (namespace, has) in
        [("readonly", "r"), ("writeonly", "w"), ("undeclared", ""), (&"n".repeat(64), "")]
    {
        for (operation, needed) in needs {
            let fields = match operation {
                "list" | "changes" => json!({}),
                "bulkPut" => json!({"items": [{"key": "k", "value": 1}]}),
                _ => fields.clone(),
            };
            let answer = ext.call(operation, merged(fields, json!({"namespace": namespace}))).await;
            assert_eq!(
                code(&answer) == "UNAUTHORIZED",
                needed != has,
                "{operation} on {namespace}: {answer}"
            );
        }
    }
    for (namespace, why) in [
        ("dtaa", r#"it is not in the manifest, where the nearest name is "data""#),
        ("Data", r#"the nearest name is "data""#),
        ("readonly", "the manifest does not ask for that access"),
    ] {
        let answer = ext.put_with("k", json!({"namespace": namespace})).await;
        mentions(answer["error"]["message"].as_str().unwrap(), &[why]);
    }
    let checks = json!([{"namespace": "writeonly", "key": "k", "ifRevision": 0}]);
    refused(ext.call("commit", json!({"checks": checks})).await, "UNAUTHORIZED");
    let mutations = json!([{"type": "put", "namespace": "data", "key": "k", "value": 1}, {"type": "delete", "namespace": "readonly", "key": "k"}]);
    refused(ext.call("commit", json!({"mutations": mutations})).await, "UNAUTHORIZED");
    refused(ext.get("k").await, "NOT_FOUND");
    for malformed in ["Data", "-a", "_a", "a b", "é", &"n".repeat(65)] {
        invalid(ext.put_with("k", json!({"namespace": malformed})).await, "namespace");
    }
}

async fn a_revocation_holds_within_a_second(ext: Ext) {
    ok(ext.put("k", 1).await);
    ext.cli("revoke ID --namespace data --access write").await;
    one_second().await;
    let answer = ext.put("k", 2).await;
    mentions(&answer, &["an operator has revoked it"]);
    refused(answer, "UNAUTHORIZED");
    assert_eq!(ext.get("k").await["value"], 1);
    ext.cli("grant ID --namespace data --access write").await;
    one_second().await;
    ok(ext.put("k", 2).await);
    invalid(ext.try_cli("grant ID --namespace readonly --access write").await, "access");
}

async fn installs_and_tenants_are_apart(ext: Ext) {
    ok(ext.put("k", "mine").await);
    refused(ext.call("get", json!({"namespace": "other", "key": "k"})).await, "NOT_FOUND");
    let stranger = Ext::new(&ext.db, Door::Library).await;
    for other in [&ext.sibling().await, &stranger] {
        refused(other.get("k").await, "NOT_FOUND");
        assert_eq!(other.keys(json!({})).await, json!([]));
        assert_eq!(other.call("changes", json!({})).await["items"], json!([]));
        assert_eq!(other.put("k", "theirs").await["revision"], 1);
        ok(other.delete("k").await);
    }
    assert_eq!(ext.get("k").await["value"], "mine");
    assert_eq!(stranger.cli("usage --tenant TENANT").await["bytes"], 0);
}

async fn rates_are_limited_for_each_install(db: Db) {
    let mut config = db.config();
    (config.write_rate, config.read_rate) = (2, 3);
    let ext = Ext {
        host: alga_host::Host::open(config).await.unwrap(),
        ..Ext::new(&db, Door::Library).await
    };
    let mut answers = together(20, async |n| ext.put(&n.to_string(), 1).await).await;
    answers.retain(|answer| code(answer) != "OK");
    assert!((10..=18).contains(&answers.len()), "{answers:?}");
    assert_eq!(ext.usage().await.0, 20 - answers.len());
    let wait = refused(answers.remove(0), "RATE_LIMITED")["retryAfterMs"].as_u64().unwrap();
    assert!((1..=501).contains(&wait), "{wait}");
    ok(ext.sibling().await.put("k", 1).await);
    assert!(
        together(20, async |_| ext.get("k").await)
            .await
            .iter()
            .any(|it| code(it) == "RATE_LIMITED")
    );
    tokio::time::sleep(Duration::from_millis(wait)).await;
    ok(ext.put("k", 1).await);
}
