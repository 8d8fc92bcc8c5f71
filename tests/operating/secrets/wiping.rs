//! Wiping SQLite's files of the plain values, after a namespace has become secret.

use super::*;

/// Each `VACUUM` adds one to this.
async fn rewrites(db: &Db) -> i64 {
    db.sql("PRAGMA schema_version").await[0]
}

#[tokio::test]
async fn a_rollout_rewrites_the_file_once_at_most() {
    let (db, plain) = (Db::sqlite(), Folder::standard(None));
    let first = Ext::new(&db, Door::Library).await;
    let all = [first.neighbour(&plain).await, first.neighbour(&plain).await, first];
    let (secret, before) = (Folder::standard(None).all_secret(), rewrites(&db).await);
    assert_eq!(db.ok(&format!("upgrade --all {secret} --keep-id")).await["upgraded"], 3);
    assert_eq!(rewrites(&db).await, before);

    db.ok(&format!("upgrade --all {plain} --keep-id --force")).await;
    for ext in &all {
        fill(ext, 150).await;
    }
    db.ok(&format!("upgrade --all {secret} --keep-id --dry-run")).await;
    assert_eq!(db.ok(&format!("upgrade --all {secret} --keep-id")).await["warnings"], json!([]));
    db.ok("sweep").await;
    assert_eq!(rewrites(&db).await, before + 1);
    assert_eq!(files_with(db.dir(), SECRET), [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wipe_without_room_is_reported_and_finished_later() {
    for (which, by_server) in [("ID", false), ("--all", true)] {
        let ext = Ext::new(&Db::sqlite(), Door::Library).await;
        let (db, secret) = (&ext.db, Folder::standard(None).all_secret());
        db.sql("CREATE TABLE ballast AS SELECT zeroblob(4000000)").await;
        fill(&ext, 100).await;
        db.sql("PRAGMA wal_checkpoint(TRUNCATE)").await;

        // No file may grow past 1 MB, which is enough for the upgrade and too little for a copy.
        let mut cramped = isolated("sh");
        cramped.args(["-c", r#"trap '' XFSZ; ulimit -f 2000; exec "$@""#, "sh", BINARY]);
        cramped.args(ext.fill(&format!("upgrade {which} {secret} --keep-id --json")).split(' '));
        cramped.env("ALGA_DATABASE_URL", &db.url).env("ALGA_SECRET_KEYS", &db.secret_keys);
        let report = serde_json::from_slice(&cramped.output().await.unwrap().stdout).unwrap();
        mentions(&ok(report)["warnings"], &["plain values", "alga-host sweep"]);
        assert_eq!(rows_with(&ext, SECRET).await, 0);
        assert_ne!(files_with(db.dir(), SECRET), [""; 0]);

        let before = rewrites(db).await;
        if by_server {
            let _server = Server::start(db, "--sweep-interval 100ms").await;
            eventually("it is wiped", async || files_with(db.dir(), SECRET).is_empty()).await;
        } else {
            db.ok("sweep").await;
        }
        assert_eq!((rewrites(db).await, files_with(db.dir(), SECRET)), (before + 1, vec![]));
    }
}
