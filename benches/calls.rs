//! A guest's storage calls, against bare SQL and against Deno KV.

use crate::{measure::*, support::*};
use std::{fs, process::Command};

const KEYS: u64 = 5000;
const KEYS_OF_MANY: u64 = 500;
/// So many that nearly every put creates a record.
const FRESH_KEYS: u64 = 1_000_000_000;

pub async fn against_pgbench(db: &Db) {
    let (host, on_citus) = (Ext::new(db, Door::Library).await, db.backend == Backend::Citus);
    let (one, mut many) = (vec![loaded(&host).await], Vec::new());
    fill(&one[0], KEYS).await;
    for _ in 0..64 {
        many.push(loaded(&host).await);
        fill(&many[many.len() - 1], KEYS_OF_MANY).await;
    }
    db.sql("CREATE TABLE bare (tenant bigint, key text COLLATE \"C\", value text, PRIMARY KEY (tenant, key))").await;
    if on_citus {
        db.sql("SELECT 1::bigint FROM create_distributed_table('bare', 'tenant')").await;
    }
    db.sql(&format!(
        "INSERT INTO bare SELECT t, 1000000 + k, repeat('v', 256) FROM generate_series(0, 64) t, \
         generate_series(0, {KEYS} - 1) k WHERE t = 0 OR k < {KEYS_OF_MANY}"
    ))
    .await;
    db.sql("ANALYZE").await;

    rate_heading("pgbench");
    let rows = [
        ("get, 1 guest", "get", 1, &one, KEYS, Some([0.7, 0.7])),
        ("get, 32 guests", "get", 32, &one, KEYS, Some([0.8, 0.7])),
        ("put, 1 guest", "put", 1, &one, KEYS, Some([0.55, 0.3])),
        ("put, 32 guests, one tenant", "put", 32, &one, KEYS, Some([1.2, 0.6])),
        ("put, 32 guests over 64 tenants", "put", 32, &many, KEYS_OF_MANY, Some([0.5, 0.3])),
        ("put of new keys, 1 guest", "put", 1, &one, FRESH_KEYS, None),
        ("put of new keys, 32 guests, one tenant", "put", 32, &one, FRESH_KEYS, None),
    ];
    for (work, call, clients, installs, keys, targets) in rows {
        let ours = async || guests(installs, clients, call, keys).await;
        let samples =
            interleaved(ours, async || pgbench(db, call, clients, installs.len(), keys)).await;
        rate_row(work, samples, targets.map(|targets| targets[usize::from(on_citus)]));
    }
}

fn pgbench(db: &Db, call: &str, clients: usize, tenants: usize, keys: u64) -> Sample {
    let statement = match call {
        "get" => "SELECT value FROM bare WHERE tenant = :tenant AND key = :key".to_owned(),
        _ => format!(
            "INSERT INTO bare VALUES (:tenant, :key, '{}') ON CONFLICT (tenant, key) DO UPDATE SET value = excluded.value",
            "v".repeat(256)
        ),
    };
    let tenant = if tenants == 1 { "0".into() } else { format!("random(1, {tenants})") };
    let dir = tempfile::tempdir().unwrap();
    let script =
        format!("\\set tenant {tenant}\n\\set key 1000000 + random(0, {keys} - 1)\n{statement};");
    fs::write(dir.path().join("script"), script).unwrap();
    let mut command =
        Command::new(format!("{}/pgbench", run(cluster::script().arg("bindir")).trim()));
    // Logging only a sample of the latencies keeps the log from slowing the baseline.
    let flags = format!(
        "-n -M prepared -f script -c {clients} -j {} -T {ROUND_SECONDS} -l --sampling-rate 0.1",
        clients.min(2)
    );
    let report = run(command.current_dir(&dir).args(flags.split(' ')).arg(&db.url));
    let rate = report
        .lines()
        .find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok())
        .unwrap();
    let logs = fs::read_dir(&dir).unwrap().flatten().filter(|file| file.file_name() != "script");
    let logged: String = logs.map(|file| fs::read_to_string(file.path()).unwrap()).collect();
    let micros =
        logged.lines().map(|line| line.split(' ').nth(2).unwrap().parse().unwrap()).collect();
    Sample { rate, ..Sample::new(micros, Duration::from_secs(ROUND_SECONDS)) }
}

pub async fn against_deno(db: &Db) {
    let one = [loaded(&Ext::new(db, Door::Library).await).await];
    fill(&one[0], KEYS).await;
    let deno = |call: &str, callers: usize| {
        let mut command = Command::new(repo("target/tools/node_modules/.bin/deno"));
        command.env("DENO_NO_UPDATE_CHECK", "1").args([
            "run",
            "--unstable-kv",
            "--allow-read",
            "--allow-write",
        ]);
        let job = json!({"call": call, "callers": callers, "keys": KEYS, "seconds": ROUND_SECONDS, "file": db.dir().join("deno.db")});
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
}
