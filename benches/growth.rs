//! Whether anything slows down or swells as an install fills.

use crate::{measure::*, support::*};
use std::{
    fs::File,
    io::{BufWriter, Write},
    process::Stdio,
};

const SMALL: u64 = 1000;
const DELETED: u64 = 100_000;
const LARGE: u64 = 1_000_000;

pub async fn run(databases: &[Db]) {
    for db in databases {
        println!("\n### {:?}", db.backend);
        let host = Ext::new(db, Door::Library).await;
        heading(
            "Records | Import s | peak MB | Export s | peak MB | Import of the export s | peak MB",
        );
        let (thinned, large) =
            (transferred(&host, DELETED + SMALL).await, transferred(&host, LARGE).await);
        let small = loaded(&host).await;
        fill(&small, SMALL).await;
        vacuum(db).await;

        heading("Call | Install | median µs | With 1,000 records, median µs | Ratio | Target");
        let compare = async |call: &str, what: &str, ext: &Ext, keys: u64| {
            let time =
                async |ext: &Ext, keys| guests(std::slice::from_ref(ext), 1, call, keys).await;
            let (full, empty) =
                interleaved(async || time(ext, keys).await, async || time(&small, SMALL).await)
                    .await;
            let target = if (call, db.backend) == ("get", Backend::Sqlite) { 1.5 } else { 1.3 };
            println!(
                "| {call} | {what} | {:.0} | {:.0} | {} |",
                full.median(|it| it.median_us),
                empty.median(|it| it.median_us),
                Ratio::of(&full, &empty, |it| it.median_us).at_most(target)
            );
        };
        for call in ["get", "put", "list"] {
            compare(call, "1,000,000 records", &large, LARGE).await;
        }
        for start in (0..DELETED).step_by(100) {
            let delete = |number| json!({"type": "delete", "namespace": "data", "key": record(number)["key"]});
            ok(thinned
                .call(
                    "commit",
                    json!({"mutations": (start..start + 100).map(delete).collect::<Value>()}),
                )
                .await);
        }
        compare("first page", "just after deleting its first 100,000 keys", &thinned, SMALL).await;
        if db.backend != Backend::Sqlite {
            vacuum(db).await;
            compare("first page", "the same, after a vacuum", &thinned, SMALL).await;
        }
    }
}

/// Does now what autovacuum and the checkpointer would otherwise do in the middle of a round.
pub async fn vacuum(db: &Db) {
    if db.backend != Backend::Sqlite {
        db.sql("VACUUM ANALYZE").await;
        db.sql("CHECKPOINT").await;
    }
}

/// Writes the file `plain`, from which records of the namespace `data` can be imported.
pub fn write_lines(host: &Ext, records: impl Iterator<Item = Value>) {
    let mut file = BufWriter::new(File::create(host.db.dir().join("plain")).unwrap());
    for record in records {
        writeln!(file, "{}", merged(record, json!({"namespace": "data"}))).unwrap();
    }
    file.flush().unwrap();
}

/// Fills an install from plain lines, exports it, and imports that into the install that it returns.
async fn transferred(host: &Ext, records: u64) -> Ext {
    let (first, second) = (loaded(host).await, loaded(host).await);
    write_lines(host, (0..records).map(record));
    let steps = [
        timed(&first, "import ID plain").await,
        timed(&first, "export ID -o export").await,
        timed(&second, "import ID export").await,
    ];
    println!("| {records} | {} |", steps.join(" | "));
    second
}

pub async fn timed(ext: &Ext, line: &str) -> String {
    let (started, mut peak_kb) = (Instant::now(), 0);
    let mut command = ext.db.command();
    command.args(ext.fill(line).split(' ')).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    let pid = child.id().unwrap();
    let status = loop {
        peak_kb = server::process_status(pid, "VmHWM").unwrap_or(peak_kb);
        if let Ok(status) = tokio::time::timeout(Duration::from_millis(20), child.wait()).await {
            break status.unwrap();
        }
    };
    assert!(status.success(), "{line}");
    format!("{:.1} | {:.0}", started.elapsed().as_secs_f64(), peak_kb as f64 * 1.024e-3)
}
