//! The command line, the schema's migrations, and the life of an install.

use crate::support::{server::send, *};

#[tokio::test]
async fn the_default_database_needs_no_set_up() {
    let db = Db::sqlite();
    let output = db
        .command()
        .env_remove("ALGA_DATABASE_URL")
        .args(["tenant", "create", "acme"])
        .output()
        .await
        .unwrap();
    assert!(output.status.success() && db.dir().join(".alga/alga.db").is_file(), "{output:?}");
}

#[tokio::test]
async fn refusals_say_what_to_do_next() {
    let (db, folder, id) = (Db::sqlite(), Folder::standard(None), uuid::Uuid::new_v4());
    assert_eq!(db.id(&format!("tenant create acme --id {id}"), "tenantId").await, id);
    assert_eq!(db.id(&format!("install {folder} --tenant {id} --id {id}"), "installId").await, id);
    let cases = [
        ("tenant create acme".to_owned(), "tenant list"),
        (format!("install {folder} --tenant nobody"), "tenant create"),
        (format!("install {folder} --tenant acme --id {id}"), "exists already"),
        (format!("invoke {id}"), "storage only"),
        (format!("usage {}", uuid::Uuid::nil()), "no install"),
        ("usage not-a-uuid".to_owned(), "TENANT/EXTENSION-NAME"),
        (format!("revoke {id} --namespace dta --access read"), "\\\"data\\\""),
        (format!("storage put {id} data k {{oops"), "not valid JSON"),
        ("tenant delete acme".to_owned(), "--purge"),
        ("installs --database mysql://x".to_owned(), "postgres://"),
    ];
    for (line, advice) in cases {
        mentions(&db.cli(&line).await["error"]["message"], &[advice]);
    }
}

#[tokio::test]
async fn records_can_be_looked_at_and_stay_text() {
    let ext = Ext::new(&Db::sqlite(), Door::Library).await;
    assert_eq!(
        ext.cli(r#"storage put ID data a 18446744073709551617 --metadata {"m":1} --if-revision 0"#)
            .await["revision"],
        1
    );
    assert_eq!(ext.printed("storage get ID data a").await, "18446744073709551617\n");
    ok(ext.put("b\u{1b}[2J\nforged", "\u{9b}2J").await);
    let listed = ext.printed("storage list ID data --values").await;
    assert!(listed.lines().count() == 3 && !listed.contains(['\u{1b}', '\u{9b}']), "{listed}");
    assert_eq!(
        column(&ext.cli(r#"storage list ID data --metadata-filter {"m":1}"#).await["items"], "key"),
        json!(["a"])
    );
    mentions(ext.printed("storage list ID data --limit 1").await, &["--cursor"]);
    ext.cli("revoke ID --namespace data --access read,write").await;
    refused(ext.try_cli("storage delete ID data a").await, "UNAUTHORIZED");
    ext.cli("storage delete ID data a --ignore-grants").await;
    refused(ext.try_cli("storage get ID data a --ignore-grants").await, "NOT_FOUND");
    mentions(ext.printed("usage ID").await, &["5120"]);
    mentions(ext.printed("tenant list").await, &["tenant-"]);
    mentions(ext.printed("installs").await, &["com.example.test"]);
}

mod migrations_run_once_and_step_down {
    crate::support::case!(sqlite, Sqlite, super::migrations_run_once_and_step_down);
    crate::support::case!(postgres, Postgres, super::migrations_run_once_and_step_down);
}

pub async fn migrations_run_once_and_step_down(db: Db) {
    together(8, async |n| db.ok(&format!("tenant create t{n}")).await).await;
    let newest = db.ok("migrate").await["to"].as_u64().unwrap();
    assert_eq!(db.sql("SELECT count(*) FROM alga.migrations").await, [newest as i64]);
    for version in (1..newest).rev() {
        assert_eq!(db.ok(&format!("migrate --to {version}")).await["to"], version);
    }
    assert_eq!(db.ok("migrate").await["from"], 1);
    mentions(db.cli("migrate --to 0").await, &["erase", "--force"]);
    assert_eq!(db.ok("tenant list").await["tenants"].as_array().unwrap().len(), 8);
    db.ok("migrate --to 0 --force").await;
    assert_eq!(db.ok("tenant list").await["tenants"], json!([]));
    ok(Ext::new(&db, Door::Library).await.put("k", 1).await);
    db.sql("INSERT INTO alga.migrations VALUES (999, 0)").await;
    for line in ["tenant list", "migrate", "serve"] {
        mentions(db.cli(line).await, &["999", "newer"]);
    }
}

on_every_backend!(
    an_upgrade_takes_over_the_records,
    an_upgrade_that_would_strand_records_stops,
    an_install_is_disabled_uninstalled_restored_and_purged,
    verify_finds_and_mends,
);

async fn an_upgrade_takes_over_the_records(db: Db) {
    let old = Ext::new(&db, Door::Library).await;
    ok(old.put("k", 1).await);
    old.cli("revoke ID --namespace other --access write").await;
    old.cli("quota set --install ID --max-keys 7").await;
    let token = old.token("read").await;
    // A version that does not ask for the access must not make the next one forget the revocation.
    let (lesser, full) = (Folder::new(json!([{"name": "data"}]), None), Folder::standard(None));
    let between = db.id(&old.fill(&format!("upgrade ID {lesser}")), "installId").await;
    refused(old.put("k", 2).await, "UNAUTHORIZED");
    let new =
        Ext { id: db.id(&format!("upgrade {between} {full}"), "installId").await, ..old.clone() };
    assert_eq!(new.put("k", 2).await["revision"], 2);
    refused(new.put_with("k", json!({"namespace": "other"})).await, "UNAUTHORIZED");
    assert_eq!(new.cli("usage ID").await["namespaces"][0]["maxKeys"], 7);
    mentions(old.try_cli("enable ID").await, &[&between.to_string()]);
    let server = Server::start(&db, "").await;
    let usage = |id| {
        server.request("GET", &format!("/api/ext-storage/install/{id}/usage")).bearer_auth(&token)
    };
    assert_eq!((send(usage(new.id)).await.0, send(usage(old.id)).await.0), (200, 403));
    new.verify().await;
}

async fn an_upgrade_that_would_strand_records_stops(db: Db) {
    let old = Ext::new(&db, Door::Library).await;
    old.put_all(&(0..450).map(|n| format!("{n:03}")).collect::<Vec<_>>()).await;
    ok(old.put("449", "text").await);
    ok(old.put_with("orphan", json!({"namespace": "other"})).await);
    let stricter = Folder::with_schema(json!({"type": "integer"}));
    let answer = old.try_cli(&format!("upgrade ID {stricter}")).await;
    mentions(&answer["error"]["message"], &["data", "449", "other", "orphan", "--force"]);
    assert_eq!(
        column(&refused(answer, "VALIDATION_FAILED")["conflicts"], "records"),
        json!([1, 1])
    );
    ok(old.put("still", 1).await);

    let new = Ext {
        id: db.id(&old.fill(&format!("upgrade ID {stricter} --force")), "installId").await,
        ..old.clone()
    };
    assert_eq!(new.get("449").await["value"], "text");
    invalid(new.put("449", "text").await, "value");
    refused(new.call("get", json!({"namespace": "other", "key": "orphan"})).await, "UNAUTHORIZED");
    new.cli("storage get ID other orphan --ignore-grants").await;
}

async fn an_install_is_disabled_uninstalled_restored_and_purged(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let (kept, fresh) = (ext.sibling().await, async || {
        code(&ext.try_cli("storage get ID data k").await).to_owned()
    });
    ok(ext.put("k", 1).await);
    ok(kept.put("k", 1).await);
    for (verb, expected) in
        [("disable", "UNAUTHORIZED"), ("enable", "OK"), ("uninstall", "UNAUTHORIZED")]
    {
        assert_eq!(ext.cli(&format!("{verb} ID")).await["installId"], json!(ext.id));
        assert_eq!(fresh().await, expected, "{verb}");
    }
    mentions(ext.try_cli("enable ID").await, &["restore"]);
    for (days, then) in [(29, "OK"), (31, "NOT_FOUND")] {
        ext.cli("uninstall ID").await;
        ext.age(days * 24 * HOUR_MS).await;
        ext.cli("sweep --tenant TENANT").await;
        assert_eq!(code(&ext.try_cli("restore ID").await), then);
        assert_eq!(fresh().await, then);
    }
    assert_eq!(ext.cli("usage --tenant TENANT").await["bytes"], 4);
    kept.verify().await;
    ext.cli("tenant delete TENANT --purge").await;
    for table in ["tenants", "installs", "scopes", "records", "tombstones"] {
        assert_eq!(db.count(table, ext.tenant).await, 0, "{table}");
    }
    assert_eq!(
        column(&ext.cli("audit --tenant TENANT").await["items"], "action"),
        json!(["tenant.create", "purge", "tenant.delete"])
    );
}

async fn verify_finds_and_mends(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.put_all(&["a", "b"]).await;
    ext.verify().await;
    let of = db.of(ext.tenant);
    db.sql(&format!("DELETE FROM alga.records WHERE {of} AND key = 'b'")).await;
    let found = ext.try_cli("verify --tenant TENANT").await;
    assert_eq!(
        (&found["ok"], column(&found["findings"], "repaired")),
        (&json!(false), json!([false, false, false]))
    );
    ext.cli("verify --tenant TENANT --repair").await;
    assert_eq!(ext.usage().await, (json!(1), json!(4)));
    mentions(ext.cli("audit ID").await, &["verify.repair"]);
    let damage = [
        ("records SET value = '{'", "records SET value = '1'", "malformed"),
        ("records SET masked = true", "records SET masked = false", "masks"),
        ("records SET revision = 0", "records SET revision = 1", "revision"),
        ("journal SET position = position + 100", "journal SET position = position - 100", "head"),
    ];
    for (harm, undo, words) in damage {
        db.sql(&format!("UPDATE alga.{harm} WHERE {of}")).await;
        let found = ext.try_cli("verify --tenant TENANT --repair").await;
        assert_eq!(found["ok"], false, "{harm}");
        mentions(found, &[words]);
        db.sql(&format!("UPDATE alga.{undo} WHERE {of}")).await;
    }
    ext.verify().await;
}
