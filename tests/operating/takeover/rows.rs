//! What becomes of each kind of row.

use super::*;

on_every_backend!(rows_arrive_whole, each_bad_row_is_reported_and_the_rest_are_taken);

async fn rows_arrive_whole(db: Db) {
    let (platform, ext) = (Platform::new().await, platform_install(&db).await);
    platform.add(&ext, &["whole", "expired"]).await;
    let changes = "revision = 41, value = '{\"n\": 12345678901234567890.50, \"é\": [null]}', \
                   metadata = '{\"tag\": 1}', ttl_expires_at = '2999-01-01 13:00:00.25+13', \
                   created_at = '2024-02-29 01:02:03.456789Z'";
    platform.set("whole", changes).await;
    platform.set("expired", "ttl_expires_at = now()").await;
    // More than a page, with keys that the two databases sort differently.
    let many = "SELECT 'Many Ünï/x', (ARRAY['a', 'B', '_'])[n % 3 + 1] || n, to_jsonb(n) FROM generate_series(1, 1100) n";
    platform.insert(&ext, "namespace, key, value", many).await;
    let odd =
        "VALUES ('data', repeat('k', 256), jsonb 'null'), ('secrets', 'api', jsonb '\"hunter2\"')";
    platform.insert(&ext, "namespace, key, value", odd).await;

    let before = ext.cli("audit ID").await;
    let rehearsed = platform.take(&ext, "ID --dry-run").await;
    assert_eq!(counts(&rehearsed), json!({"taken": 1103, "expired": 1}));
    assert_eq!(ext.cli("audit ID").await, before);
    assert_eq!(ext.cli("show ID").await["grants"], json!([]));
    assert_eq!(ext.usage().await.0, 0);

    assert_eq!(counts(&platform.take(&ext, "ID").await), counts(&rehearsed));
    assert_eq!(ext.get_text("whole").await, r#"{"n":12345678901234567890.50,"é":[null]}"#);
    let whole = ext.get("whole").await;
    assert_eq!(
        ["revision", "metadata", "createdAt", "updatedAt", "ttlExpiresAt"]
            .map(|it| whole[it].clone()),
        [
            json!(41),
            json!({"tag": 1}),
            json!("2024-02-29T01:02:03.456Z"),
            json!("2025-02-01T00:00:00.000Z"),
            json!("2999-01-01T00:00:00.250Z")
        ]
    );
    refused(ext.get("expired").await, "NOT_FOUND");
    assert_eq!(ext.get_text(&"k".repeat(256)).await, "null");
    assert_eq!(
        ext.call("get", json!({"namespace": "Many Ünï/x", "key": "B1099"})).await["value"],
        1099
    );
    assert_eq!(
        ext.call("get", json!({"namespace": "secrets", "key": "api"})).await["value"],
        "hunter2"
    );
    let in_the_clear = format!(
        "SELECT count(*) FROM alga.records WHERE {} AND value LIKE '%hunter2%'",
        db.of(ext.tenant)
    );
    assert_eq!(db.sql(&in_the_clear).await, [0]);

    assert_eq!(counts(&platform.take(&ext, "ID").await), json!({"unchanged": 1103, "expired": 1}));
    assert_eq!(ext.put_with("whole", json!({"ifRevision": 41})).await["revision"], 42);
    ext.verify().await;
}

async fn each_bad_row_is_reported_and_the_rest_are_taken(db: Db) {
    let namespaces = json!([
        {"name": "data", "indexes": [{"name": "by-n", "fields": ["/n"], "unique": true}]},
        {"name": "typed", "schemaReference": "typed.json"}, {"name": "small"},
    ]);
    let folder = Folder::new(namespaces, None).with("typed.json", r#"{"type": "integer"}"#);
    let (platform, ext) = (Platform::new().await, Ext::of(&db, Door::Library, &folder).await);
    ext.cli("quota set --install ID --namespace small --max-keys 1").await;
    ok(ext.put("holder", json!({"n": 1})).await);
    let bad = [
        ("huge", "value = to_jsonb(repeat('x', 65535))", "larger than 65536"),
        ("vast", "value = to_jsonb(repeat('x', 17000000))", "larger than 65536"),
        ("deep", "value = CAST(repeat('[', 65) || repeat(']', 65) AS jsonb)", "nested"),
        ("listed", "metadata = '[]'", "must be a JSON object"),
        ("negative", "revision = -3", "revision must be"),
        ("endless", "created_at = 'infinity'", "created_at"),
        ("a/b", "revision = 1", "contains \"/\""),
        ("undeclared", "namespace = 'nowhere'", "no namespace \"nowhere\""),
        ("untyped", "namespace = 'typed'", "integer"),
        ("rival", "value = '{\"n\": 1}'", "by-n"),
        ("twin-2", "value = '{\"n\": 2}'", "by-n"),
        ("small-2", "namespace = 'small'", "may hold 1 keys"),
    ];
    let good = [
        ("twin-1", "value = '{\"n\": 2}'", ""),
        ("small-1", "namespace = 'small'", ""),
        ("z", "ttl_expires_at = 'infinity', metadata = 'null'", ""),
        // Each is within 64 KiB as the platform measured it, and far over as jsonb spells it.
        ("spaced", "value = to_jsonb(array_fill(1, ARRAY[32767]))", ""),
        (
            "powers",
            r#"value = CAST('["\"0.00000001",1000,' || repeat('1e+300,-1.5e-200,', 3000) || '0]' AS jsonb)"#,
            "",
        ),
    ];
    for (key, changes, _) in bad.iter().chain(&good) {
        platform.add(&ext, &[key]).await;
        platform.set(key, changes).await;
    }

    let report = platform.take(&ext, "ID").await;
    assert_eq!(counts(&report), json!({"taken": good.len(), "refused": bad.len()}));
    assert_eq!(report["ok"], false);
    bad.iter().for_each(|(key, _, why)| noticed(&report, key, "refused", why));
    assert_eq!(ext.keys(json!({})).await, json!(["holder", "powers", "spaced", "twin-1", "z"]));
    let powers = format!(r#"["\"0.00000001",1000,{}0]"#, "1e300,-15e-201,".repeat(3000));
    assert_eq!(ext.get_text("powers").await, powers);

    ext.cli("quota set --install ID --namespace small --max-keys 2").await;
    let again = counts(&platform.take(&ext, "ID").await);
    assert_eq!(again, json!({"taken": 1, "unchanged": good.len(), "refused": bad.len() - 1}));
    ext.verify().await;
}

#[tokio::test]
async fn rows_go_only_to_their_own_install() {
    let (db, platform) = (Db::sqlite(), Platform::new().await);
    let ext = platform_install(&db).await;
    let (disabled, removed, retired) =
        (ext.sibling().await, ext.sibling().await, ext.sibling().await);
    disabled.cli("disable ID").await;
    removed.cli("uninstall ID").await;
    let next = Folder::standard(None);
    retired.cli(&format!("upgrade ID {next}")).await;
    let unknown = Ext { id: Uuid::new_v4(), ..ext.clone() };
    let stranger = Ext { tenant: Uuid::new_v4(), ..ext.clone() };
    for (owner, key) in [
        (&ext, "own"),
        (&disabled, "disabled"),
        (&removed, "removed"),
        (&retired, "retired"),
        (&unknown, "unknown\u{1b}[2J"),
        (&unknown, "expired"),
        (&stranger, "stranger"),
    ] {
        platform.add(owner, &[key]).await;
    }
    platform.set("expired", "ttl_expires_at = '-infinity'").await;

    let one = platform.take(&ext, "ID --dry-run").await;
    assert_eq!(counts(&one), json!({"taken": 1, "refused": 1}));
    let all = platform.take(&ext, "--all").await;
    assert_eq!(counts(&all), json!({"taken": 2, "expired": 1, "refused": 4}));
    noticed(&all, "removed", "refused", "uninstalled");
    noticed(&all, "retired", "refused", "was upgraded");
    noticed(&all, "unknown\u{1b}[2J", "refused", "there is no install");
    noticed(&all, "stranger", "refused", &stranger.tenant.to_string());
    assert_eq!(ext.keys(json!({})).await, json!(["own"]));

    let said = db.refusal(&format!("takeover --all --from {}", platform.0.url)).await;
    mentions(
        &said,
        &["taking over: 0 of 7", &format!("refused: {} \"data\" \"unknown", unknown.id)],
    );
    assert!(!said.contains('\u{1b}'));
    refused(unknown.try_cli(&format!("takeover ID --from {}", platform.0.url)).await, "NOT_FOUND");
}

#[tokio::test]
async fn a_namespace_too_many_and_a_secret_without_a_key_are_refused() {
    let db = Db { secret_keys: String::new(), ..Db::sqlite() };
    let (platform, ext) = (Platform::new().await, platform_install(&db).await);
    let rows = "SELECT 'z' || n, 'k' || n, jsonb '1' FROM generate_series(11, 43) n \
                UNION ALL SELECT 'secrets', 'api', '\"hunter2\"'";
    platform.insert(&ext, "namespace, key, value", rows).await;
    let report = platform.take(&ext, "ID").await;
    assert_eq!(counts(&report), json!({"taken": 32, "refused": 2}));
    noticed(&report, "k43", "refused", "may have 32 namespaces");
    noticed(&report, "api", "refused", "ALGA_SECRET_KEYS");
    assert!(!report.to_string().contains("hunter2"));
}
