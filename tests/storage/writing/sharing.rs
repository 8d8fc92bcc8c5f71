//! Tenants share commits, and fail alone.

use crate::support::*;

on_every_backend!(
    the_largest_journal_bound_harms_nobody,
    a_write_does_not_wait_while_another_removes_expired_records
);

async fn tenants(db: &Db) -> Vec<Ext> {
    let (first, folder) = (Ext::new(db, Door::Library).await, Folder::standard(None));
    together(12, async |_| first.neighbour(&folder).await).await
}

/// Has every tenant make 20 puts, all at once, and gives how many of each one's succeeded.
async fn crowd(tenants: &[Ext]) -> Vec<usize> {
    together(tenants.len(), async |at| {
        let mut written = 0;
        for value in 0..20 {
            written += usize::from(code(&tenants[at].put("k", value).await) == "OK");
        }
        written
    })
    .await
}

mod tenants_share_commits_and_fail_alone {
    crate::support::case!(sqlite, Sqlite, super::tenants_share_commits_and_fail_alone);
    crate::support::case!(postgres, Postgres, super::tenants_share_commits_and_fail_alone);
}

async fn tenants_share_commits_and_fail_alone(db: Db) {
    let (tenants, on_sqlite) = (tenants(&db).await, db.backend == Backend::Sqlite);
    // An open reader keeps SQLite from reusing its log, where each commit ends with a marked frame.
    let reader = db.begin("BEGIN; SELECT count(*) FROM alga.tenants").await;
    let commits = async || {
        if !on_sqlite {
            return db.sql("SELECT count(DISTINCT xmin::text) FROM alga.journal").await[0];
        }
        let log = std::fs::read(db.dir().join("alga.db-wal")).unwrap();
        log[32..]
            .chunks(24 + 4096)
            .filter(|frame| frame[4..8] != [0; 4] && frame[8..16] == log[16..24])
            .count() as i64
    };
    let before = commits().await;
    assert_eq!(crowd(&tenants).await, [20; 12]);
    let made = commits().await - before;
    assert!((20..200).contains(&made), "240 puts took {made} commits");
    drop(reader);

    let is_first = format!("NEW.{}", db.of(tenants[0].tenant));
    db.sql(&match on_sqlite {
        true => format!("CREATE TRIGGER doom AFTER INSERT ON alga.journal WHEN {is_first} BEGIN SELECT RAISE(ABORT, 'doomed'); END"),
        false => format!(
            "CREATE FUNCTION doom() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END';
             CREATE TRIGGER doom AFTER INSERT ON alga.journal FOR EACH ROW WHEN ({is_first}) EXECUTE FUNCTION doom()"
        ),
    })
    .await;
    assert_eq!(crowd(&tenants).await, [&[0], &[20; 11][..]].concat());
    assert_eq!(tenants[1].get("k").await["revision"], 40);
    db.ok("verify").await;
}

case!(a_locked_tenant_holds_up_no_other, Postgres, async |db| {
    let tenants = tenants(&db).await;
    let _lock = db.hold(tenants[0].tenant).await;
    tokio::select! {
        _ = crowd(&tenants[..1]) => panic!("the others waited for as long as 20 calls take to give up"),
        written = crowd(&tenants[1..]) => assert_eq!(written, [20; 11]),
    }
});

async fn the_largest_journal_bound_harms_nobody(db: Db) {
    let tenants = tenants(&db).await;
    tenants[0].cli("quota set --install ID --max-journal-rows 2").await;
    tenants[0].put_all(&["a", "b", "c", "d"]).await;
    tenants[0].cli(&format!("quota set --install ID --max-journal-rows {}", i64::MAX)).await;
    assert_eq!(crowd(&tenants).await, [20; 12]);
}

async fn a_write_does_not_wait_while_another_removes_expired_records(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put("live", 1).await);
    ext.plant_records("expired", 2500, "1").await;
    ext.cli("verify --tenant TENANT --repair").await;
    ext.cli("quota set --install ID --namespace data --max-keys 1").await;
    let (over, beside) =
        tokio::join!(ext.put("one more", 1), ext.put_with("beside", json!({"namespace": "other"})));
    assert_eq!(refused(over, "QUOTA_EXCEEDED")["used"], 1);
    ok(beside);
    let rows = format!("FROM alga.journal WHERE {}", db.of(ext.tenant));
    let position = db.sql(&format!("SELECT position {rows} AND key = 'beside'")).await[0];
    let later = db
        .sql(&format!("SELECT count(*) {rows} AND action = 'expire' AND position > {position}"))
        .await[0];
    assert!(later >= 1500, "the other write waited for all but {later} removals");
    ext.verify().await;
}
