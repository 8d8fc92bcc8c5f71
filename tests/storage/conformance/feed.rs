use crate::support::*;

through_every_door!(changes_come_in_commit_order, each_unusable_token_has_its_own_refusal);

fn summary(page: &Value) -> Vec<String> {
    let items = page["items"].as_array().unwrap_or_else(|| panic!("{page}")).iter();
    items
        .map(|it| format!("{} {} {}", it["type"], it["key"], it["revision"]).replace('"', ""))
        .collect()
}

async fn changes_come_in_commit_order(ext: Ext) {
    ok(ext.put("a", 1).await);
    ok(ext.put_with("elsewhere", json!({"namespace": "other"})).await);
    ok(ext.call("increment", json!({"key": "a", "by": 1})).await);
    refused(ext.put_with("a", json!({"ifRevision": 9})).await, "REVISION_MISMATCH");
    ok(ext.delete("a").await);
    ok(ext.delete("never there").await);
    let present = ext.call("changes", json!({"latest": true})).await;
    ok(ext.put_with("b", json!({"ttlSeconds": 600})).await);
    ext.age(600_000).await;

    let first = ext.call("changes", json!({"limit": 2})).await;
    assert_eq!(summary(&first), ["put a 1", "put a 2"]);
    let after =
        async |page: &Value| ext.call("changes", json!({"resumeToken": page["resumeToken"]})).await;
    let rest = after(&first).await;
    assert_eq!(summary(&rest), ["delete a 2", "put b 1", "expire b 1"]);
    assert_eq!(summary(&after(&present).await), ["put b 1", "expire b 1"]);
    let caught_up = after(&rest).await;
    assert!(summary(&caught_up).is_empty());
    ok(ext.put("b", 1).await);
    assert_eq!(summary(&after(&caught_up).await), ["put b 2"]);
    ok(ext.call("changes", json!({"limit": 1000})).await);
    for limit in [0, 1001] {
        invalid(ext.call("changes", json!({"limit": limit})).await, "limit");
    }
}

async fn each_unusable_token_has_its_own_refusal(ext: Ext) {
    let token = async |ext: &Ext, namespace| {
        ext.call("changes", json!({"namespace": namespace})).await["resumeToken"].clone()
    };
    let reason = async |token: &Value| {
        refused(ext.call("changes", json!({"resumeToken": token})).await, "VALIDATION_FAILED")["reason"].clone()
    };
    let (old, quiet) = (token(&ext, "data").await, token(&ext, "other").await);
    assert_eq!(reason(&json!("nonsense")).await, "malformed");
    assert_eq!(reason(&json!(old.as_str().unwrap()[1..])).await, "malformed");
    assert_eq!(reason(&quiet).await, "foreign");
    assert_eq!(reason(&token(&ext.sibling().await, "data").await).await, "foreign");

    ext.cli("quota set --install ID --max-journal-rows 5").await;
    for n in 0..12 {
        ok(ext.put("k", n).await);
    }
    assert_eq!(reason(&old).await, "expired");
    assert_eq!(
        column(&ext.call("changes", json!({})).await["items"], "revision"),
        json!([8, 9, 10, 11, 12])
    );
    // Nothing was dropped from this namespace, so its follower has missed nothing.
    ok(ext.call("changes", json!({"namespace": "other", "resumeToken": quiet})).await);

    let (behind, current) = (
        ext.call("changes", json!({"limit": 1})).await["resumeToken"].clone(),
        token(&ext, "data").await,
    );
    ext.age(31 * 24 * HOUR_MS).await;
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(reason(&behind).await, "expired");
    ok(ext.call("changes", json!({"resumeToken": current})).await);
}
