//! Many installs in one server, and one tenant beside noisy ones.

use crate::{
    measure::*,
    support::{server::send, *},
};
use tokio::{task::JoinSet, time::sleep};

const SAMPLES: usize = 500;

pub async fn many_installs(db: &Db) {
    let (host, folder) = (db.host().await, Folder::standard(Some(&guest("probe"))));
    let mut installs = Vec::new();
    for number in 0..1000 {
        let tenant = host.create_tenant(&format!("t{number}")).await.unwrap();
        for _ in 0..10 {
            installs.push(host.install(tenant, folder.path()).await.unwrap());
        }
    }
    let server =
        Server::from(db, Server::command(db).env("ALGA_CACHE_DIR", db.dir().join("cache"))).await;
    let put = r#"{"operation":"put","namespace":"typed","key":"k","value":1}"#;
    together(32, async |client| {
        for &install in installs.iter().skip(client).step_by(32) {
            assert_eq!(send(server.invoke(install, "/call", put)).await.1["revision"], 1);
        }
    })
    .await;
    heading("Installs invoked | Compilations | Peak resident MB | Target");
    let megabytes = server.status("VmHWM") as f64 * 1.024e-3;
    println!(
        "| {} | {} | {megabytes:.0} | 1, and under 300 |",
        installs.len(),
        server.metric("alga_compilations_total").await
    );
}

pub async fn quiet_tenant(db: &Db) {
    let (spinner, server) = (Ext::new(db, Door::Guest).await, Server::start(db, "").await);
    let (quiet, flooder) = (loaded(&spinner).await, loaded(&spinner).await);
    fill(&quiet, 100).await;
    let job = |call: &str, count: u32, keys: u32| {
        json!({"call": call, "count": count, "keys": keys}).to_string()
    };
    let noise = [
        server.invoke(flooder.id, "/", &job("put", 100, 5000)),
        server.invoke(spinner.id, "/spin", ""),
    ];
    send(server.invoke(spinner.id, "/count", "")).await;

    heading(
        "The quiet tenant's invocation | Alone, median µs | p99 µs | Beside them, median µs | p99 µs | Ratio of p99s | Target",
    );
    for call in ["get", "put"] {
        let visits = async || {
            let (started, mut micros) = (Instant::now(), Vec::new());
            while micros.len() < SAMPLES {
                sleep(Duration::from_millis(1)).await;
                let before = Instant::now();
                assert_eq!(send(server.invoke(quiet.id, "/", &job(call, 1, 100))).await.0, 200);
                micros.push(before.elapsed().as_secs_f64() * 1e6);
            }
            Sample::new(micros, started.elapsed())
        };
        let disturbed = async || {
            let mut clients = JoinSet::new();
            for request in noise.iter().cycle().take(64).map(|request| request.try_clone().unwrap())
            {
                clients.spawn(async move {
                    while let Ok(response) = request.try_clone().unwrap().send().await {
                        drop(response.bytes().await);
                    }
                });
            }
            sleep(Duration::from_millis(200)).await;
            let sample = visits().await;
            clients.shutdown().await;
            eventually("the noise has ended", async || {
                server.metric("alga_instances").await == 0.0
            })
            .await;
            sample
        };
        let (beside, alone) = interleaved(disturbed, &visits).await;
        let verdict = Ratio::of(&beside, &alone, |it| it.p99_us).at_most(3.0);
        let [alone, beside] = [alone, beside].map(|side| {
            format!("{:.0} | {:.0}", side.median(|it| it.median_us), side.median(|it| it.p99_us))
        });
        println!("| one {call} | {alone} | {beside} | {verdict} |");
    }
}
