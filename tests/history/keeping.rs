use super::*;

on_every_backend!(history_is_bounded_by_bytes_and_age_and_can_be_erased);

async fn history_is_bounded_by_bytes_and_age_and_can_be_erased(db: Db) {
    let ext = kept(&db).await;
    ext.cli("quota set ID --max-history-bytes 100000 --max-journal-rows 10").await;
    let start = time_of(ext.put("old", "first").await).await;
    for round in 0..4 {
        put_many(&ext, 100, |_| json!(round.to_string().repeat(500))).await;
        time_of(ext.put("old", round).await).await;
    }
    let usage = ext.cli("usage ID").await;
    assert!((50_000..=100_000).contains(&usage["historyBytes"].as_i64().unwrap()), "{usage}");
    let since = usage["namespaces"][0]["history"]["since"].as_str().unwrap();
    assert!(*since > *start);
    mentions(
        ext.try_cli(&format!("revert ID --since {start}")).await,
        &["reaches back only to", since],
    );
    assert_eq!(past(&ext, "k1099").await[1], "2".repeat(500));

    // A host that has never met these records loads what they held.
    ok(ext.elsewhere().await.put("old", "last").await);
    assert_eq!(past(&ext, "old").await, json!(["last", 3, 2, 1]));
    assert_eq!(ext.cli("history erase ID data old").await["erased"], 3);
    assert_eq!(past(&ext, "old").await, json!(["last"]));
    ext.verify().await;

    let (tenant, week) = (db.of(ext.tenant), 7 * 24 * HOUR_MS);
    let age = format!("UPDATE alga.history SET at = at - {week} WHERE {tenant}");
    db.sql(&format!("{}; {age}; COMMIT", db.lock(ext.tenant))).await;
    assert_eq!(past(&ext, "k1099").await.as_array().unwrap().len(), 1);
    ext.cli("sweep --tenant TENANT").await;
    assert_eq!(db.count("history", ext.tenant).await, 0);

    ext.cli("quota set --tenant TENANT --history-days 2").await;
    ok(ext.put_with("k", json!({"namespace": "other"})).await);
    assert_eq!(db.count("history", ext.tenant).await, 1);
    ext.cli("quota set ID --history-days 0").await;
    ok(ext.put("old", "unkept").await);
    assert_eq!(db.count("history", ext.tenant).await, 0);
    ext.cli("quota set ID --history-days 1").await;
    mentions(get_at(&ext, "old", &start).await, &["reaches back only to"]);
    ok(ext.put("old", "kept").await);
    ext.verify().await;
    ext.cli("uninstall ID --purge").await;
    assert_eq!(db.count("history", ext.tenant).await, 0);
}

#[tokio::test]
async fn earlier_secrets_are_encrypted_and_follow_the_keys() {
    let db = Db::sqlite();
    let version =
        |secret| Folder::new(json!([{"name": "data", "historyDays": 1, "secret": secret}]), None);
    let ext = Ext::of(&db, Door::Library, &version(false)).await;
    for value in ["hunter1", "hunter2"] {
        ok(ext.put("k", value).await);
    }
    let secret = version(true);
    ext.cli(&format!("upgrade ID {secret} --keep-id")).await;
    ok(by(&ext, "mistake").put("k", "hunter3").await);
    assert_eq!(db.sql("SELECT count(*) FROM alga.history WHERE value LIKE '%hunter%'").await, [0]);
    refused(ext.try_cli("storage history ID data k").await, "UNAUTHORIZED");
    assert_eq!(ext.cli("revert ID --request mistake").await["reverted"], 1);
    assert_eq!(past(&ext, "k").await, json!(["hunter2", "hunter3", "hunter2", "hunter1"]));

    let newer = ext.printed("secret new-key").await;
    let under = async |keys: &str, line: &str| {
        let output = db
            .command()
            .env("ALGA_SECRET_KEYS", keys)
            .args(line.split(' '))
            .arg("--json")
            .output()
            .await;
        serde_json::from_slice::<Value>(&output.unwrap().stdout).unwrap()
    };
    assert_eq!(
        under(&format!("{},{}", newer.trim(), db.secret_keys), "secret rotate").await["reencrypted"],
        4
    );
    assert_eq!(under(newer.trim(), "secret status").await["keys"][0]["values"], 4);
}
