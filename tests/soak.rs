//! Steady mixed load must not make the process grow.

use crate::support::{server::*, *};
use fastrand::Rng;

mod memory_and_connections_stay_flat {
    crate::support::case!(postgres, Postgres, super::memory_and_connections_stay_flat);
}

async fn memory_and_connections_stay_flat(db: Db) {
    let installs = together(6, async |_| Ext::new(&db, Door::Guest).await).await;
    let server = Server::start(&db, "--sweep-interval 1s --timeout-ms 200 --log warn").await;
    let (length, started) = (Duration::from_secs(scale(20, 600) as u64), Instant::now());
    let load = together(16, async |client| {
        let (mut random, mut requests) = (Rng::with_seed(seed() + client as u64), 0);
        while started.elapsed() < length {
            let install = installs[random.usize(..installs.len())].id;
            let operation = ["put", "get", "list", "increment", "delete", "changes", "usage"]
                [random.usize(..7)];
            let body = json!({"operation": operation, "namespace": "data", "key": random.u8(..).to_string(), "value": 1, "by": 1, "ttlSeconds": 60});
            let (request, expected) = match random.u16(..1000) {
                0 => (server.invoke(install, "/spin", ""), [504, 504]),
                1..5 => (server.invoke(install, "/trap", ""), [500, 504]),
                5..50 => (server.internal(install, body).header("connection", "close"), [200, 404]),
                50..500 => (server.invoke(install, "/call", &body.to_string()), [200, 504]),
                _ => (server.internal(install, body), [200, 404]),
            };
            let (status, answer) = send(request).await;
            assert!(expected.contains(&status) || status == 204, "{status}: {answer}");
            requests += 1;
        }
        requests
    });
    let watch = async {
        let (mut samples, ours) =
            (Vec::new(), "datname = current_database() AND application_name = 'alga-host'");
        let idle = db.sql(&format!("SELECT count(*) FROM pg_stat_activity WHERE {ours}")).await[0];
        for _ in 0..40 {
            tokio::time::sleep(length / 41).await;
            let files =
                std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count() as u64;
            let connections =
                db.sql(&format!("SELECT count(*) FROM pg_stat_activity WHERE {ours}")).await[0];
            assert!(connections - idle <= 16, "{connections} connections");
            samples.push([
                server.status("VmRSS") / 1024,
                files,
                server.status("Threads"),
                connections as u64,
            ]);
        }
        samples
    };
    let (requests, samples) = tokio::join!(load, watch);
    let median = |samples: &[[u64; 4]], at: usize| {
        let mut values: Vec<_> = samples.iter().map(|it| it[at]).collect();
        values.sort_unstable();
        values[values.len() / 2]
    };
    announce(&format!("soak: {} requests in {length:?}", requests.iter().sum::<u64>()));
    for (at, name) in
        ["resident MiB", "open files", "threads", "database connections"].into_iter().enumerate()
    {
        let (early, late) = (median(&samples[10..20], at), median(&samples[30..], at));
        announce(&format!("soak: {name}: {early} in the second quarter, {late} in the last"));
        assert!(late <= early + early / 10 + 8, "{name} grew");
    }
}
