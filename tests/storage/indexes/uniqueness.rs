//! Unique indexes under writers on several hosts.

use super::{unique, with};
use crate::support::*;

on_every_backend!(one_writer_gets_each_value, an_expired_record_holds_no_value_and_no_quota);

async fn one_writer_gets_each_value(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[unique("n")])).await;
    let server = std::sync::Arc::new(Server::start(&db, "").await);
    let remote = Ext {
        door: Door::Rest,
        rest: Some((server, ext.token("read,write").await)),
        ..ext.clone()
    };
    let hosts = [ext.clone(), ext.elsewhere().await, remote];
    for n in 0..15 {
        let keys: Vec<_> = (0..9).map(|writer| format!("{n}-{writer}")).collect();
        ext.put_all(&keys).await;
        let answers = together(9, async |at| {
            let operation = if (at / 3 + n) % 2 == 0 { "put" } else { "patch" };
            hosts[at % 3]
                .call(operation, json!({"key": keys[at], "value": {"n": n}, "patch": {"n": n}}))
                .await
        })
        .await;
        let losers = answers.into_iter().filter(|it| code(it) != "OK");
        let reasons: Vec<_> =
            losers.map(|it| refused(it, "VALIDATION_FAILED")["reason"].clone()).collect();
        assert_eq!(reasons, ["unique"; 8]);
    }
    assert_eq!(ext.indexed("n").await.len(), 15);
    ext.verify().await;
}

async fn an_expired_record_holds_no_value_and_no_quota(db: Db) {
    let ext = Ext::of(&db, Door::Library, &with(&[unique("n")])).await;
    ok(ext.put_with("old", json!({"value": {"n": 1}, "ttlSeconds": 60})).await);
    ok(ext.put_with("odd", json!({"value": {"n": 2}, "ttlSeconds": 60})).await);
    let details = refused(ext.put("new", json!({"n": 1})).await, "VALIDATION_FAILED");
    assert_eq!(details, json!({"field": "value", "reason": "unique", "index": "n"}));
    ext.age(HOUR_MS).await;
    assert_eq!(ext.usage().await, (json!(0), json!(0)));
    ok(ext.put("new", json!({"n": 1})).await);
    assert_eq!(ext.indexed("n").await, ["new"]);
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(ext.entries().await, 1);
    ext.verify().await;
}
