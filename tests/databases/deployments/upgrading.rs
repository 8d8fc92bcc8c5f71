//! Who may upgrade a schema.

use crate::support::*;

case!(sqlite, Sqlite, only_migrate_a_server_and_the_library_upgrade);
case!(postgres, Postgres, only_migrate_a_server_and_the_library_upgrade);

async fn only_migrate_a_server_and_the_library_upgrade(db: Db) {
    let version = async || db.sql("SELECT max(version) FROM alga.migrations").await[0];
    db.ok("tenant create acme").await;
    let newest = version().await;
    let step_down = format!("migrate --to {}", newest - 1);
    db.ok(&step_down).await;
    for line in ["tenant list", "verify", "tenant create b", "mask create m", "invoke acme/e"] {
        mentions(db.refusal(line).await, &["alga-host migrate"]);
    }
    let beside = Db::sqlite().beside("eu", &db);
    beside.ok("tenant create c").await;
    mentions(&beside.ok("tenant list").await["unreachable"], &["database eu", "alga-host migrate"]);
    mentions(beside.refusal("tenant move c --to eu").await, &["alga-host migrate"]);
    assert_eq!(version().await, newest - 1);

    drop(Server::start(&db, "").await);
    assert_eq!(version().await, newest);
    db.ok(&step_down).await;
    db.host().await;
    assert_eq!(version().await, newest);
}
