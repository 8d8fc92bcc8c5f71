//! A guest's storage calls, against bare SQL and against Deno KV.

use crate::pgbench::Pgbench;
use crate::{
    measure::*,
    support::{relay::Relay, *},
};
use std::{collections::HashSet, process::Command};

const KEYS: u64 = 5000;
const KEYS_OF_MANY: u64 = 500;
/// So many that nearly every put creates a record.
const FRESH_KEYS: u64 = 1_000_000_000;

/// A row of a table: its name, the call, how many guests make it, on which installs and how many
/// keys, and the targets on Postgres, on Citus 13.2.0 and on a Citus that caches no plans.
type Work<'a> = (&'a str, &'a str, usize, &'a [Ext], u64, Option<[f64; 3]>);

async fn filled(host: &Ext, tenants: usize, keys: u64) -> Vec<Ext> {
    let mut installs = Vec::new();
    for at in 0..tenants {
        installs.push(loaded(host).await);
        fill(&installs[at], keys).await;
    }
    installs
}

pub async fn against_pgbench(db: &Db) {
    let host = Ext::new(db, Door::Library).await;
    let (one, many) = (filled(&host, 1, KEYS).await, filled(&host, 64, KEYS_OF_MANY).await);
    let two_hosts = [one[0].clone(), one[0].elsewhere().await];
    create_bare_table(db).await;
    let rows: [Work<'_>; _] = [
        ("get, 1 guest", "get", 1, &one, KEYS, Some([0.6, 1.5, 1.0])),
        ("get, 32 guests", "get", 32, &one, KEYS, Some([1.5, 6.0, 5.0])),
        ("put, 1 guest", "put", 1, &one, KEYS, Some([0.55, 0.65, 0.4])),
        ("put, 32 guests, one tenant", "put", 32, &one, KEYS, Some([1.4, 3.0, 2.3])),
        ("put, 32 guests over 64 tenants", "put", 32, &many, KEYS_OF_MANY, Some([0.8, 1.5, 0.9])),
        (
            "put, 32 guests, one tenant, two hosts",
            "put",
            32,
            &two_hosts,
            KEYS,
            Some([0.7, 1.2, 0.9]),
        ),
    ];
    compare_with_pgbench(db, &rows).await;
}

/// Puts of new keys against bare SQL, and the other writes against a put.
pub async fn against_put(db: &Db) {
    let host = Ext::new(db, Door::Library).await;
    let (one, growing) = (filled(&host, 1, KEYS).await, filled(&host, 1, KEYS).await);
    fill_counters(&one[0], KEYS).await;
    create_bare_table(db).await;
    let rows: [Work<'_>; _] = [
        ("put of new keys, 1 guest", "put", 1, &growing, FRESH_KEYS, None),
        ("put of new keys, 32 guests, one tenant", "put", 32, &growing, FRESH_KEYS, None),
    ];
    compare_with_pgbench(db, &rows).await;

    rate_heading("Our put");
    for call in ["increment", "patch", "commit"].into_iter().filter(|call| is_wanted(call)) {
        for (count, who) in [(1, "1 guest"), (32, "32 guests")] {
            let round = async |call| guests(&one, count, call, KEYS).await;
            let samples =
                interleaved(async || round(call).await, async || round("put").await).await;
            rate_row(&format!("{call}, {who}"), samples, Some(0.8));
        }
    }
}

/// Both sides reach Postgres through a relay that adds a millisecond.
pub async fn at_a_distance(db: &Db) {
    let relay = Relay::start(db, Duration::from_millis(1));
    let host = Ext::new(&relay.db, Door::Library).await;
    let (one, many) = (filled(&host, 1, KEYS).await, filled(&host, 64, KEYS_OF_MANY).await);
    let two_hosts = [one[0].clone(), one[0].elsewhere().await];
    create_bare_table(db).await;
    let rows: [Work<'_>; _] = [
        ("get, 1 guest", "get", 1, &one, KEYS, None),
        ("put, 1 guest", "put", 1, &one, KEYS, None),
        ("put, 32 guests, one tenant", "put", 32, &one, KEYS, None),
        ("put, 32 guests over 64 tenants", "put", 32, &many, KEYS_OF_MANY, None),
        ("put, 32 guests, one tenant, two hosts", "put", 32, &two_hosts, KEYS, None),
        ("put of new keys, 1 guest", "put", 1, &one, FRESH_KEYS, None),
    ];
    compare_with_pgbench(&relay.db, &rows).await;
}

async fn compare_with_pgbench(db: &Db, rows: &[Work<'_>]) {
    let column = "SELECT CASE WHEN version IS NULL THEN 0 WHEN version = '13.2.0' THEN 1 ELSE 2 END \
                  FROM current_setting('citus.version', true) version";
    let column = db.sql(column).await[0] as usize;
    rate_heading("pgbench");
    for &(work, call, clients, installs, keys, targets) in
        rows.iter().filter(|row| is_wanted(row.0))
    {
        let tenants = installs.iter().map(|it| it.tenant).collect::<HashSet<_>>().len();
        let ours = async || guests(installs, clients, call, keys).await;
        let mut baseline = Pgbench::start(db, call, clients, tenants, keys).await;
        let (ours, mut theirs) = interleaved(ours, async || baseline.round().await).await;
        theirs.rounds = baseline.finish().split_off(1);
        rate_row(work, (ours, theirs), targets.map(|it| it[column]));
    }
}

async fn create_bare_table(db: &Db) {
    db.sql("CREATE TABLE bare (tenant bigint, key text COLLATE \"C\", value text, PRIMARY KEY (tenant, key))").await;
    if db.backend == Backend::Citus {
        db.sql("SELECT 1::bigint FROM create_distributed_table('bare', 'tenant')").await;
    }
    db.sql(&format!(
        "INSERT INTO bare SELECT t, 1000000 + k, repeat('v', 64 + k % 385) FROM generate_series(0, 64) t, \
         generate_series(0, {KEYS} - 1) k WHERE t = 0 OR k < {KEYS_OF_MANY}"
    ))
    .await;
    db.sql("ANALYZE").await;
}

pub async fn against_deno(db: &Db) {
    let host = Ext::new(db, Door::Library).await;
    let one = filled(&host, 1, KEYS).await;
    let deno = |call: &str, callers: usize| {
        let mut command = Command::new(repo("target/tools/node_modules/.bin/deno"));
        command.env("DENO_NO_UPDATE_CHECK", "1").args([
            "run",
            "--unstable-kv",
            "--allow-read",
            "--allow-write",
        ]);
        let job = json!({"call": call, "callers": callers, "keys": KEYS, "seconds": ROUND.as_secs_f64(), "file": db.dir().join("deno.db")});
        let (micros, seconds) = serde_json::from_str(&run(command
            .arg(repo("benches/deno_kv.ts"))
            .arg(job.to_string())))
        .unwrap();
        Sample::new(micros, Duration::from_secs_f64(seconds))
    };
    deno("fill", 1);
    rate_heading("Deno KV");
    for (call, callers) in [("get", 1), ("get", 32), ("put", 1), ("put", 32)] {
        let samples = interleaved(
            async || guests(&one, callers, call, KEYS).await,
            async || deno(call, callers),
        )
        .await;
        rate_row(&format!("{call}, {callers} at once"), samples, Some(1.0));
    }
    let many = filled(&host, 32, KEYS_OF_MANY).await;
    let spread = async || guests(&many, 32, "put", KEYS_OF_MANY).await;
    let samples = interleaved(spread, async || guests(&one, 32, "put", KEYS).await).await;
    rate_heading("On one tenant");
    rate_row("put, 32 guests over 32 tenants", samples, Some(0.7));
}
