//! Steady mixed load must not make the process grow.

use crate::support::{server::*, service::Service, *};
use fastrand::Rng;
use reqwest::RequestBuilder;
use uuid::Uuid;

mod memory_and_connections_stay_flat {
    crate::support::case!(postgres, Postgres, super::memory_and_connections_stay_flat);
}

/// One request for each of the other features and doors.
async fn other_doors(ext: &Ext, server: &Server, service: &Service) -> Vec<RequestBuilder> {
    let with_guest = |name| Folder::new(json!([{"name": "data"}]), Some(&guest(name)));
    let secret = ext.neighbour(&with_guest("load").all_secret()).await;
    let keyvalue = ext.neighbour(&with_guest("load_keyvalue")).await;
    let caller = ext.neighbour(&with_guest("caller").allowing(&[&service.origin])).await;
    let platform = ext.neighbour(&crate::runtime::platform::with_guest(&[])).await;
    let worker = ext.neighbour(&Folder::with_jobs(Some(&guest("probe")))).await;
    let files = ext.neighbour(&Folder::with_files(None)).await;
    let (totals, past) = (
        ext.neighbour(&Folder::with_totals(None)).await,
        ext.neighbour(&Folder::with_history(None)).await,
    );
    let put = json!({"operation": "put", "namespace": "data", "key": "k", "value": {"amount": 0.1, "tags": [1, 2]}});
    let file = format!("/api/ext-storage/install/{}/data/files/k", files.id);
    assert_eq!(send(server.as_runner("PUT", &file).body("first")).await.0, 200);
    let puts = json!({"call": "put", "count": 1, "keys": 100}).to_string();
    let execution = json!({
        "context": {"tenant_id": platform.tenant, "install_id": platform.id, "extension_id": "e"},
        "http": {"method": "GET", "path": "/nothing"},
    });
    let operation = |fields| server.internal(ext.id, merged(json!({"namespace": "data"}), fields));
    vec![
        operation(json!({"operation": "query", "index": "by-v"})),
        operation(json!({"operation": "deleteRange", "keyPrefix": "1"})),
        server.invoke(secret.id, "/", &puts),
        server.invoke(keyvalue.id, "/", &puts),
        server.invoke(
            caller.id,
            "/",
            &json!([{"origin": service.origin, "path": "/redirect?/gzip?9", "headers": [["x-alga-redirect", "follow"]]}]).to_string(),
        ),
        server.execute(platform.tenant).json(&execution),
        server.internal(worker.id, json!({"operation": "enqueue", "queue": "wide", "payload": {}})),
        server.as_runner("PUT", &file).body(vec![0; 20_000]),
        server.as_runner("GET", &file),
        server.internal(totals.id, &put),
        server.internal(past.id, &put),
        server.internal(past.id, json!({"operation": "history", "namespace": "data", "key": "k"})),
        server
            .client
            .get(format!("http://{}/api/admin/tenants", server.admin))
            .bearer_auth(ADMIN_TOKEN),
    ]
}

async fn memory_and_connections_stay_flat(db: Db) {
    let folder = Folder::indexed(Some(&guest("probe")));
    let installs = together(6, async |_| Ext::of(&db, Door::Guest, &folder).await).await;
    let (service, away) = (Service::plain().await, Db::sqlite());
    let flags = format!("--sweep-interval 1s --log warn --allow-private-origin {}", service.origin);
    let both = db.beside("away", &away);
    let mut command = Server::command(&both);
    // Nothing may pile up for a collector that never answers.
    command.env("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", format!("{}/never", service.origin));
    let server = Server::from(&both, command.args(flags.split(' '))).await;
    let others = other_doors(&installs[0], &server, &service).await;
    let (length, started) = (Duration::from_secs(scale(20, 600) as u64), Instant::now());
    // Each request must succeed, so one caller alone waits out the guests that never end.
    let spin = async {
        while started.elapsed() < length {
            assert_eq!(send(server.invoke(installs[4].id, "/spin", "")).await.0, 504);
        }
    };
    let load = together(16, async |client| {
        let (mut random, mut requests) = (Rng::with_seed(seed() + client as u64), 0);
        while started.elapsed() < length {
            let install = installs[random.usize(..installs.len())].id;
            let operation = ["put", "get", "list", "increment", "delete", "changes", "usage"]
                [random.usize(..7)];
            let record = match operation {
                "list" | "changes" => json!({}),
                _ => {
                    json!({"key": random.u8(..).to_string(), "value": 1, "by": 1, "ttlSeconds": 60})
                }
            };
            let body = merged(json!({"operation": operation, "namespace": "data"}), record);
            let (request, expected) = match random.u16(..1000) {
                0..5 => (server.invoke(install, "/trap", ""), [500, 500]),
                5..50 => (server.internal(install, body).header("connection", "close"), [200, 404]),
                50..150 => (others[random.usize(..others.len())].try_clone().unwrap(), [200, 200]),
                150..160 => (server.internal(Uuid::new_v4(), body), [404, 404]),
                160..500 => (server.invoke(install, "/call", &body.to_string()), [200, 200]),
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
            // The mover has a few of its own.
            assert!(connections - idle <= 16 + 4, "{connections} connections");
            samples.push([
                server.status("VmRSS") / 1024,
                files,
                server.status("Threads"),
                connections as u64,
            ]);
        }
        samples
    };
    let moves = async {
        for to in ["away", "main"].iter().cycle().take_while(|_| started.elapsed() < length) {
            both.ok(&installs[5].fill(&format!("tenant move TENANT --to {to} --max-pause 3s")))
                .await;
            tokio::time::sleep(length / 10).await;
        }
    };
    let (requests, samples, (), ()) = tokio::join!(load, watch, moves, spin);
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
