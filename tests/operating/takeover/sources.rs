//! The kinds of source, and what is asked of them.

use super::*;

const PASSWORD: &str = "s3cr3t-pw";

#[tokio::test]
async fn a_role_that_only_reads_suffices_and_so_does_a_standby() {
    let (db, platform) = (Db::sqlite(), Platform::new().await);
    let ext = platform_install(&db).await;
    platform.add(&ext, &["a", "b"]).await;
    let role = format!("reader_{}", Uuid::new_v4().simple());
    let grants = format!("CREATE ROLE {role} LOGIN; GRANT SELECT ON ext_storage_records TO {role}");
    platform.0.sql(&grants).await;
    let written = platform.0.sql("SELECT pg_current_wal_lsn() - '0/0'").await[0];
    let standby = Db::at(Backend::Postgres, SOURCES.url(1, "postgres"));
    let replayed = "SELECT pg_last_wal_replay_lsn() - '0/0'";
    eventually("the standby has it", async || standby.sql(replayed).await[0] >= written).await;

    let primary = platform.0.url.replace("postgres@", &format!("{role}:{PASSWORD}@"));
    let standby =
        primary.replace(&format!(":{}/", SOURCES.ports[0]), &format!(":{}/", SOURCES.ports[1]));
    let mut command = db.command();
    command.env("ALGA_PLATFORM_DATABASE_URL", &standby).args(["takeover", "--all"]);
    let output = command.output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    mentions(String::from_utf8_lossy(&output.stdout), &["Took 2 rows and refused 0"]);
    let help = command.arg("--help").output().await.unwrap();
    assert!(![output, help].iter().any(|it| format!("{it:?}").contains(PASSWORD)));
    assert!(!ext.cli("audit ID").await.to_string().contains(PASSWORD));
    assert_eq!(db.ok(&format!("takeover --all --from {primary}")).await["unchanged"], 2);

    // Hidden rows would pass for deleted ones.
    platform.0.sql("ALTER TABLE ext_storage_records ENABLE ROW LEVEL SECURITY").await;
    let said = db.refusal(&format!("takeover --all --prune --from {primary}")).await;
    mentions(said, &["the platform's database", "row-level security"]);
    assert_eq!(ext.keys(json!({})).await, json!(["a", "b"]));
}

#[tokio::test]
async fn the_source_is_read_in_a_read_only_transaction() {
    let (db, platform) = (Db::sqlite(), Platform::new().await);
    let ext = platform_install(&db).await;
    platform.add(&ext, &["a"]).await;
    let view = "ALTER TABLE ext_storage_records RENAME TO stored; CREATE VIEW ext_storage_records AS \
                SELECT * FROM stored WHERE current_setting('transaction_read_only') = 'on'";
    platform.0.sql(view).await;
    assert_eq!(counts(&platform.take(&ext, "ID").await), json!({"taken": 1}));
}

#[tokio::test]
async fn a_wrong_source_is_named_without_its_password() {
    let (db, port) = (Db::sqlite(), SOURCES.ports[0]);
    let at = |account: &str, rest: &str| format!("postgres://{account}@127.0.0.1:{port}/{rest}");
    let account = format!("postgres:{PASSWORD}");
    for (arguments, why) in [
        (
            format!("--all --from {}", at(&account, "postgres")),
            "\"ext_storage_records\" does not exist",
        ),
        (format!("--all --from {}", at(&account, "nowhere")), "\"nowhere\" does not exist"),
        (format!("--all --from {}", at(&account, "postgres?sslmode=sure")), "sslmode"),
        (
            format!("--all --from {}", at(&format!("postgres:a/b?{PASSWORD}=c"), "x")),
            "percent-encode",
        ),
        (format!("--all --from mysql://{account}@127.0.0.1:{port}/x"), "must be postgres://"),
        (format!("{0} --from {0}", at(&account, "postgres")), "must be a UUID"),
        (format!("--all {}", at(&account, "postgres")), "--all"),
    ] {
        let output = db.output(&format!("takeover {arguments} --json")).await;
        assert!(!output.status.success());
        mentions(String::from_utf8_lossy(&output.stderr), &[why]);
        assert!(!format!("{output:?}").contains(PASSWORD), "{output:?}");
    }
}

case!(a_citus_table_is_read, Citus, async |citus: Db| {
    let schema = format!("platform_{}", Uuid::new_v4().simple());
    citus.sql(&format!("CREATE SCHEMA {schema}")).await;
    let url = format!("{}&options=-c%20search_path%3D{schema}", citus.url);
    let platform = Platform(Db::at(Backend::Citus, url));
    platform.0.sql(TABLE).await;
    let distribute = "SELECT 1 FROM create_distributed_table('ext_storage_records', 'tenant', colocate_with => 'none')";
    platform.0.sql(distribute).await;
    let db = Db::sqlite();
    let (one, other) = (platform_install(&db).await, platform_install(&db).await);
    let rows = "SELECT 'data', 'k' || n, to_jsonb(n) FROM generate_series(1, 600) n";
    platform.insert(&one, "namespace, key, value", rows).await;
    platform.add(&other, &["a", "b"]).await;
    assert_eq!(counts(&platform.take(&one, "--all").await), json!({"taken": 602}));
    platform.delete("a").await;
    assert_eq!(counts(&platform.take(&other, "ID").await), json!({"unchanged": 1, "gone": 1}));
    citus.sql(&format!("DROP SCHEMA {schema} CASCADE")).await;
});

#[tokio::test]
async fn a_source_that_pauses_stops_no_writer() {
    let (db, platform) = (Db::sqlite(), Platform::new().await);
    let ext = platform_install(&db).await;
    let rows = "SELECT 'data', 'k' || n, jsonb '1' FROM generate_series(1000, 2199) n";
    platform.insert(&ext, "namespace, key, value", rows).await;
    // Reading the value of a row on the last page waits for a lock.
    let view = "ALTER TABLE ext_storage_records RENAME TO stored; \
        CREATE FUNCTION slow(key text, value jsonb) RETURNS jsonb STABLE LANGUAGE plpgsql AS \
        $$ BEGIN IF key = 'k2100' THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN value; END $$; \
        CREATE VIEW ext_storage_records AS SELECT tenant, extension_install_id, namespace, key, revision, \
        slow(key, value) AS value, metadata, ttl_expires_at, created_at, updated_at FROM stored";
    platform.0.sql(view).await;
    for (arguments, keys, kept) in
        [("ID --dry-run", ["k1000", "k2198"], 2), ("ID", ["k1001", "k2199"], 4)]
    {
        let pause = platform.0.begin("BEGIN; SELECT 1 FROM pg_advisory_xact_lock(1)").await;
        let write = async {
            platform.0.until_waiting(1).await;
            for key in keys {
                ok(ext.put(key, "here").await);
            }
            drop(pause);
        };
        let (report, ()) = tokio::join!(platform.take(&ext, arguments), write);
        assert_eq!(counts(&report), json!({"taken": 1200 - kept, "kept": kept}));
    }
    assert_eq!(ext.get("k1001").await["value"], "here");
    assert_eq!(counts(&platform.take(&ext, "ID").await), json!({"unchanged": 1196, "kept": 4}));
    ext.verify().await;
}
