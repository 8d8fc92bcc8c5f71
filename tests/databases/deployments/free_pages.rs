//! What migrating does to the free pages of a SQLite file.

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn migrating_overwrites_free_pages_without_growing_the_file() {
    let db = Db::sqlite();
    db.ok("migrate").await;
    db.ok("migrate --to 2").await;
    db.sql(
        "PRAGMA secure_delete = OFF; \
         CREATE TABLE old AS SELECT replace(hex(zeroblob(500000)), '0', 'forgotten') AS text; \
         DROP TABLE old",
    )
    .await;
    let file = || std::fs::read(db.sqlite_file()).unwrap();
    let remembers = |bytes: &[u8]| bytes.windows(9).any(|it| it == b"forgotten");
    let before = file();
    assert!(remembers(&before));

    db.ok("migrate").await;
    db.sql("PRAGMA wal_checkpoint(TRUNCATE)").await;
    let after = file();
    assert!(!remembers(&after));
    assert!(after.len() < before.len() * 102 / 100, "{} to {} bytes", before.len(), after.len());
}
