//! Servers that are full, slow or locked.

use crate::support::{cluster::Cluster, *};

const SESSIONS: &str = "SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'";

/// A superuser's view of a new database, and that of its owner `app`.
async fn with_role(cluster: &Cluster, limits: &str) -> (Db, Db) {
    let admin = Db::at(Backend::Postgres, cluster.url(0, "postgres"));
    admin.sql(&format!("CREATE ROLE app LOGIN {limits}")).await;
    admin.sql("CREATE DATABASE app OWNER app").await;
    let url = cluster.url(0, "app");
    (
        Db { url: url.clone(), ..admin.clone() },
        Db { url: url.replace("postgres@", "app@"), ..admin },
    )
}

async fn install(db: &Db, tenant: &str) -> uuid::Uuid {
    db.ok(&format!("tenant create {tenant}")).await;
    let folder = Folder::standard(None);
    db.id(&format!("install {folder} --tenant {tenant}"), "installId").await
}

#[tokio::test(flavor = "multi_thread")]
async fn calls_wait_for_a_full_server_and_idle_connections_are_released() {
    let cluster = Cluster::start("postgres");
    let (admin, db) = with_role(&cluster, "CONNECTION LIMIT 4").await;
    let installs = [install(&db, "a").await, install(&db, "b").await, install(&db, "c").await];
    let server = Server::start(&db, "--max-jobs 0").await;
    together(12, async |client| {
        for operation in ["put", "list", "increment", "usage"].repeat(15) {
            let fields = match operation {
                "list" => json!({}),
                _ => json!({"key": client.to_string(), "value": 1, "by": 1}),
            };
            ok(server.call(installs[client % 3], operation, fields).await);
        }
    })
    .await;
    db.ok("verify").await;
    eventually("the connections are released", async || admin.sql(SESSIONS).await == [0]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_statement_is_cancelled_when_its_caller_gives_up() {
    let cluster = Cluster::start("postgres");
    let (admin, db) = with_role(&cluster, "").await;
    let (id, server) = (install(&db, "a").await, Server::start(&db, "--max-connections 4").await);
    ok(server.call(id, "put", json!({"key": "k", "value": 1})).await);
    let slow = "ALTER TABLE alga.records ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
                CREATE POLICY slow ON alga.records USING (pg_sleep(600)::text = '')";
    admin.sql(slow).await;
    let list = || server.internal(id, json!({"operation": "list", "namespace": "data"}));
    let asleep = format!("{SESSIONS} AND wait_event = 'PgSleep'");
    tokio::select! {
        answer = list().send() => panic!("the statement did not sleep: {answer:?}"),
        () = eventually("a statement runs", async || admin.sql(&asleep).await == [1]) => {}
    }
    // More callers give up than the pool has connections, and the server stays within it.
    for _ in 0..12 {
        assert!(list().timeout(Duration::from_millis(300)).send().await.is_err());
        assert!(admin.sql(&format!("{SESSIONS} AND state <> 'idle'")).await[0] <= 4);
    }
    eventually("no statement runs", async || admin.sql(&asleep).await == [0]).await;
}

/// Runs commands while the tenant stays locked for longer than a storage call would wait.
async fn commands_outwait_a_lock(db: &Db, holder: &Db) {
    let id = install(db, "a").await;
    let tenant = db.id(&format!("show {id}"), "tenantId").await;
    let lock = holder.hold(tenant).await;
    let commands = [
        format!("quota set --install {id} --max-keys 5"),
        format!("storage put {id} data k 1"),
        "tenant create b".to_owned(),
    ];
    tokio::join!(together(3, async |at| db.ok(&commands[at]).await), async {
        tokio::time::sleep(Duration::from_secs(8)).await;
        drop(lock);
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_outwait_a_sqlite_lock() {
    let db = Db::sqlite();
    commands_outwait_a_lock(&db, &db).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn commands_outwait_a_roles_timeouts() {
    let cluster = Cluster::start("postgres");
    let (admin, db) = with_role(&cluster, "").await;
    admin
        .sql("ALTER ROLE app SET statement_timeout = '2s'; ALTER ROLE app SET lock_timeout = '1s'")
        .await;
    commands_outwait_a_lock(&db, &admin).await;
}
