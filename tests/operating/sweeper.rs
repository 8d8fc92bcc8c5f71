//! The sweeper of a running server: what it finds, and what it costs while nothing is due.

use crate::support::{relay::Relay, *};

on_every_backend!(it_finds_whatever_falls_due, it_goes_on_after_the_clock_steps_back);

async fn it_finds_whatever_falls_due(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let _server = Server::start(&db, "--sweep-interval 100ms").await;
    let until_none = async |table: &str, condition: &str| {
        let sql = format!(
            "SELECT count(*) FROM alga.{table} WHERE {} AND {condition}",
            db.of(ext.tenant)
        );
        eventually(&sql, async || db.sql(&sql).await == [0]).await;
    };
    // This falls due with no further change to the tenant.
    ok(ext.put_with("brief", json!({"ttlSeconds": 60})).await);
    ext.age(58_000).await;
    until_none("records", "true").await;
    ext.age(25 * HOUR_MS).await;
    until_none("tombstones", "key = 'brief'").await;
    ext.age(30 * 24 * HOUR_MS).await;
    until_none("journal", "NOT by_operator").await;
    ext.cli("uninstall ID").await;
    ext.age(31 * 24 * HOUR_MS).await;
    until_none("scopes", "scope_id <> 0").await;
    ext.age(400 * 24 * HOUR_MS).await;
    until_none("journal", "true").await;
}

async fn it_goes_on_after_the_clock_steps_back(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ok(ext.put_with("brief", json!({"ttlSeconds": 60})).await);
    let tomorrow = jiff::Timestamp::now().as_millisecond() + 24 * HOUR_MS;
    db.sql(&format!("UPDATE alga.tenants SET swept_at = {tomorrow} WHERE {}", db.of(ext.tenant)))
        .await;
    ext.age(HOUR_MS).await;
    let _server = Server::start(&db, "--sweep-interval 100ms").await;
    eventually("it is swept", async || db.count("records", ext.tenant).await == 0).await;
}

case!(idle_tenants_cost_no_statements, Postgres, async |db: Db| {
    let ext = Ext::new(&db, Door::Library).await;
    db.sql(
        "INSERT INTO alga.tenants (tenant_id, name, created_at, swept_at) \
         SELECT gen_random_uuid(), 'idle-' || n, 0, 0 FROM generate_series(1, 10000) n; \
         INSERT INTO alga.scopes (tenant_id, scope_id, keys, bytes, head, trimmed_to, has_masks) \
         SELECT tenant_id, 0, 0, 0, 0, 0, false FROM alga.tenants WHERE name LIKE 'idle-%'",
    )
    .await;
    let relay = Relay::start(&db, Duration::ZERO);
    let (_server, started) =
        (Server::start(&relay.db, "--sweep-interval 1s --max-jobs 0").await, Instant::now());
    for _ in 0..3 {
        ok(ext.put_with("brief", json!({"ttlSeconds": 60})).await);
        ext.age(HOUR_MS).await;
        eventually("it is swept", async || db.count("records", ext.tenant).await == 0).await;
    }
    // Each interval may look once for each kind of work, however many the test has taken.
    let allowed = 300 + 3 * started.elapsed().as_secs() as usize;
    assert!(relay.trips() < allowed, "{} round trips", relay.trips());
});

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_damaged_tenant_nor_a_dead_mover_stops_it() {
    let db = Db::sqlite();
    let (damaged, moving) =
        (Ext::new(&db, Door::Library).await, Ext::new(&db, Door::Library).await);
    db.sql(&format!("UPDATE alga.scopes SET indexes = '?' WHERE {}", db.of(damaged.tenant))).await;
    let row = format!("{} AND scope_id = 0", db.of(moving.tenant));
    db.sql(&format!("UPDATE alga.scopes SET placement = 'followed' WHERE {row}")).await;
    let _server = Server::start(&db, "--sweep-interval 100ms").await;
    let followed =
        format!("SELECT count(*) FROM alga.scopes WHERE {row} AND placement = 'followed'");
    eventually("the journal may be trimmed again", async || db.sql(&followed).await == [0]).await;
}
