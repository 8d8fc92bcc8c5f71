//! An upgrade encrypts or decrypts a piece at a time, and all is right in between.

use super::*;
use crate::support::database::SECRET_KEY;
use std::process::Stdio;

on_every_backend!(a_killed_upgrade_is_finished);
case!(half_way_on_sqlite, Sqlite, half_way);
case!(half_way_on_postgres, Postgres, half_way);

fn upgrade(to_secret: bool) -> (String, Folder) {
    let plain = Folder::standard(None);
    let folder = if to_secret { plain.all_secret() } else { plain };
    (format!("upgrade ID {folder} --keep-id --force"), folder)
}

async fn encrypted(ext: &Ext) -> i64 {
    rows_with(ext, "secret1:").await
}

async fn with_records(db: &Db, count: usize) -> Ext {
    let ext = Ext::new(db, Door::Library).await;
    ext.plant_records("k", count, "NULL").await;
    ext.cli("verify --tenant TENANT --repair").await;
    ext
}

/// Runs an upgrade whose last piece of records the database refuses.
async fn interrupt(ext: &Ext, line: &str) {
    let [refuse, allow] = match ext.db.backend {
        Backend::Sqlite => [
            "CREATE TRIGGER stop BEFORE UPDATE ON alga.records WHEN new.key = 'k99' \
             BEGIN SELECT raise(ABORT, 'stop'); END",
            "DROP TRIGGER stop",
        ],
        _ => [
            "ALTER TABLE alga.records ADD CONSTRAINT stop CHECK (key <> 'k99') NOT VALID",
            "ALTER TABLE alga.records DROP CONSTRAINT stop",
        ],
    };
    ext.db.sql(refuse).await;
    mentions(ext.try_cli(line).await, &["has been upgraded", "alga-host sweep"]);
    ext.db.sql(allow).await;
}

case!(no_transaction_grows_with_the_data, Postgres, async |db: Db| {
    let ext = with_records(&db, 1500).await;
    for (to_secret, expected) in [(true, 1500), (false, 0)] {
        let (line, _folder) = upgrade(to_secret);
        ext.cli(&line).await;
        let sql = "SELECT count(*) FROM alga.records GROUP BY CAST(xmin AS text) ORDER BY 1 DESC";
        let rows = db.sql(sql).await[0];
        assert!(rows <= 1000, "one transaction wrote {rows} records");
        assert_eq!(encrypted(&ext).await, expected);
    }
});

async fn a_killed_upgrade_is_finished(db: Db) {
    let ext = with_records(&db, 4000).await;
    for (to_secret, before, after) in [(true, 0, 4000), (false, 4000, 0)] {
        let (line, _folder) = upgrade(to_secret);
        let mut command = db.command();
        command.args(ext.fill(&line).split(' ')).stdout(Stdio::null()).stderr(Stdio::null());
        let mut child = command.spawn().unwrap();
        eventually("it has begun", async || encrypted(&ext).await != before).await;
        child.kill().await.unwrap();
        assert_eq!(ok(ext.get("k999").await)["value"], 1);
        let _server = Server::start(&db, "--sweep-interval 200ms").await;
        eventually("it is done", async || encrypted(&ext).await == after).await;
        ext.verify().await;
    }
}

async fn half_way(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    hold_past_expiry(&ext).await;
    fill(&ext, 450).await;
    for to_secret in [true, false] {
        let (line, _folder) = upgrade(to_secret);
        interrupt(&ext, &line).await;
        let in_the_clear = rows_with(&ext, SECRET).await;
        assert_eq!(in_the_clear, if to_secret { 51 } else { 400 });

        for n in [0, 99] {
            assert_eq!(ok(ext.get(&format!("k{n}")).await)["value"], nth_value(n));
            let by_hand = ext.try_cli(&format!("storage get ID data k{n}")).await;
            assert_eq!(code(&by_hand), if to_secret { "UNAUTHORIZED" } else { "OK" });
        }
        // One write is behind the conversion, and one ahead of it.
        ok(ext.put("k1", "new").await);
        ok(ext.put("k98", "new").await);
        assert_eq!(rows_with(&ext, r#""new""#).await, if to_secret { 0 } else { 2 });
        ext.verify().await;
        assert_eq!(ext.cli("secret status").await["keys"][0]["values"], encrypted(&ext).await);
        mentions(db.cli("migrate --to 6").await, &["half encrypted"]);

        let export = ext.printed("tenant export TENANT --include-masked").await;
        assert_eq!(
            (export.contains(SECRET), export.contains("secret1:"), export.contains("converting")),
            (!to_secret, to_secret, false)
        );
        let copy = Db::sqlite();
        std::fs::write(copy.dir().join("file"), export).unwrap();
        assert_eq!(copy.ok("tenant import file").await["records"], 450);

        let rotating = with_keys(&ext, &[OTHER_KEY, SECRET_KEY]).await;
        assert_eq!(rotating.cli("secret rotate").await["keys"][1]["needed"], !to_secret);
        with_keys(&ext, &[SECRET_KEY, OTHER_KEY]).await.cli("secret rotate").await;

        mentions(with_keys(&ext, &[]).await.try_cli("sweep").await, &["ALGA_SECRET_KEYS"]);
        ext.cli("sweep").await;
        assert_eq!(encrypted(&ext).await, if to_secret { 451 } else { 0 });
        if to_secret && db.backend == Backend::Sqlite {
            assert_eq!(files_with(db.dir(), SECRET), [""; 0]);
        }
        for n in [1, 98] {
            assert_eq!(ok(ext.get(&format!("k{n}")).await)["value"], "new");
            ok(ext.put(&format!("k{n}"), nth_value(n)).await);
        }
        ext.verify().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_move_an_import_or_a_further_upgrade_finishes_it_first() {
    let eu = Db::sqlite();
    eu.ok("migrate").await;
    let db = Db::sqlite().beside("eu", &eu);
    std::fs::write(db.dir().join("file"), r#"{"namespace":"data","key":"k1","value":1}"#).unwrap();
    let ((to_secret, _secret), (to_plain, _plain)) = (upgrade(true), upgrade(false));
    for line in ["tenant move TENANT --to eu", "import ID file", &to_secret] {
        let ext = with_records(&db, 450).await;
        interrupt(&ext, &to_secret).await;
        ext.cli(line).await;
        assert_eq!(encrypted(&ext).await, 450, "{line}");
        assert_eq!(ok(ext.get("k99").await)["value"], 1);
        ext.verify().await;
    }

    let ext = Ext::secret(&db).await;
    fill(&ext, 450).await;
    interrupt(&ext, &to_plain).await;
    let indexes = json!([{"name": "i", "fields": ["/0"]}]);
    let indexed = Folder::new(json!([{"name": "data", "indexes": indexes}]), None);
    ext.cli(&format!("upgrade ID {indexed} --keep-id")).await;
    assert_eq!(ext.matches(json!({"index": "i", "equals": [99]})).await, json!(["k99"]));
    ext.verify().await;
}

#[tokio::test]
async fn a_host_that_saw_one_conversion_follows_the_next() {
    let ext = Ext::secret(&Db::sqlite()).await;
    fill(&ext, 450).await;
    let ((to_secret, _secret), (to_plain, _plain)) = (upgrade(true), upgrade(false));
    interrupt(&ext, &to_plain).await;
    ok(ext.get("k0").await);
    ext.cli(&to_secret).await;
    assert_eq!(ok(ext.get("k0").await)["value"], nth_value(0));

    let plant = "UPDATE alga.records SET value = '1' WHERE key = 'k99'";
    ext.db.sql(&format!("{}; {plant}; COMMIT", ext.db.lock(ext.tenant))).await;
    mentions(ext.get("k99").await, &["is not encrypted"]);
    for line in [format!("{to_plain} --dry-run"), to_plain] {
        mentions(ext.try_cli(&line).await, &["k99", "is not encrypted"]);
        assert_eq!(encrypted(&ext).await, 449);
    }
}
