//! What history adds to a put, and what a large revert takes.

use crate::{measure::*, support::*};

const KEYS: u64 = 5000;
const REVERTED: [u64; 2] = [10_000, 100_000];

pub async fn run(dbs: &[Db]) {
    rate_heading("Without history");
    for db in dbs {
        let host = Ext::new(db, Door::Library).await;
        let kept = [loaded_with(&host, json!({"name": "data", "historyDays": 7})).await];
        let plain = [loaded(&host).await];
        fill(&kept[0], KEYS).await;
        fill(&plain[0], KEYS).await;
        for count in [1, 32] {
            let sides = interleaved(
                async || guests(&kept, count, "put", KEYS).await,
                async || guests(&plain, count, "put", KEYS).await,
            );
            rate_row(&format!("put, {count} guests, {:?}", db.backend), sides.await, Some(0.7));
        }
    }
    heading("Records reverted | seconds | peak MB");
    let host = Ext::new(&dbs[0], Door::Library).await;
    for count in REVERTED {
        let ext = loaded_with(&host, json!({"name": "data", "historyDays": 7})).await;
        fill(&ext, count).await;
        fill(&Ext { request: "bad".into(), ..ext.clone() }, count).await;
        let (started, id) = (Instant::now(), ext.id.to_string());
        let mut command = ext.db.command();
        let command =
            command.args(["revert", &id, "--request", "bad"]).stdout(std::process::Stdio::null());
        let (mut child, mut peak) = (command.spawn().unwrap(), 0);
        while child.try_wait().unwrap().is_none() {
            peak = peak
                .max(child.id().and_then(|it| server::process_status(it, "VmHWM")).unwrap_or(0));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        assert!(child.wait().await.unwrap().success());
        println!("| {count} | {:.1} | {} |", started.elapsed().as_secs_f64(), peak / 1024);
    }
}
