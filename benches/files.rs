//! A large file in and out over REST, and what a total adds to a put.

use crate::{measure::*, support::*};
use futures_util::{StreamExt, stream};

const PIECE: usize = 256 << 10;
const PIECES: usize = 400;
const KEYS: u64 = 5000;

async fn timed(work: impl Future<Output = ()>) -> Sample {
    let started = Instant::now();
    work.await;
    Sample {
        rate: (PIECES * PIECE) as f64 / f64::from(1 << 20) / started.elapsed().as_secs_f64(),
        ..Sample::default()
    }
}

pub async fn run(db: &Db) {
    let ext = Ext::with_probe(db, Door::Library, Folder::with_files).await;
    let (server, piece) = (
        Server::start(db, "").await,
        bytes::Bytes::from_iter((0..PIECE).map(|_| fastrand::u8(..))),
    );
    let path = format!("/api/ext-storage/install/{}/data/files/k", ext.id);
    let upload = async |pieces| {
        let body = stream::repeat(piece.clone()).take(pieces).map(Ok::<_, std::io::Error>);
        let sent = server.as_runner("PUT", &path).body(reqwest::Body::wrap_stream(body)).send();
        sent.await.unwrap().error_for_status().unwrap();
    };
    let download = async || {
        let body = server.as_runner("GET", &path).send().await.unwrap().bytes_stream();
        assert_eq!(body.fold(0, async |size, it| size + it.unwrap().len()).await, PIECES * PIECE);
    };
    let (bare, connection) = tokio_postgres::connect(&db.url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    let table = "CREATE TABLE pieces (n bigserial PRIMARY KEY, bytes bytea); ALTER TABLE pieces ALTER bytes SET STORAGE EXTERNAL";
    bare.batch_execute(table).await.unwrap();
    let insert = bare.prepare("INSERT INTO pieces (bytes) VALUES ($1)").await.unwrap();
    let select = bare.prepare("SELECT bytes FROM pieces WHERE n = $1").await.unwrap();
    let bare_upload = async || {
        for _ in 0..PIECES {
            bare.execute(&insert, &[&&piece[..]]).await.unwrap();
        }
    };
    let bare_download = async || {
        for n in 1..=PIECES as i64 {
            assert_eq!(
                bare.query_one(&select, &[&n]).await.unwrap().get::<_, &[u8]>(0).len(),
                PIECE
            );
        }
    };
    upload(1).await;
    let before = server.status("VmRSS");
    rate_heading("Bare statements");
    rate_row(
        "MiB of a 100 MiB file, in",
        interleaved(async || timed(upload(PIECES)).await, async || timed(bare_upload()).await)
            .await,
        Some(0.5),
    );
    rate_row(
        "the same, out",
        interleaved(async || timed(download()).await, async || timed(bare_download()).await).await,
        Some(0.5),
    );
    println!("\nThe host grew by {} MB at most.", (server.status("VmHWM") - before) / 1024);

    let neighbour = ext.neighbour(&Folder::standard(None)).await;
    let put =
        async || repeat(async || drop(ok(server.call(neighbour.id, "put", record(1)).await))).await;
    let beside = async || tokio::join!(upload(PIECES), put()).1;
    let (busy, alone) = interleaved(beside, put).await;
    heading("A neighbour's put | beside an upload, as a multiple of its time alone | Target");
    println!("| median | {} |", Ratio::of(&busy, &alone, |it| it.median_us).at_most(3.0));
    println!("| p99 | {} |", Ratio::of(&busy, &alone, |it| it.p99_us).at_most(3.0));
}

pub async fn totals(dbs: &[Db]) {
    rate_heading("Without a total");
    for db in dbs {
        let host = Ext::new(db, Door::Library).await;
        let totals = json!([{"name": "by-customer", "groupBy": ["/customer"], "sum": ["/due"]}]);
        let (counted, plain) = (
            [loaded_with(&host, json!({"name": "data", "totals": totals})).await],
            [loaded(&host).await],
        );
        for count in [1, 32] {
            let put = async |ext| guests(ext, count, "put ticket", KEYS).await;
            let sides = interleaved(async || put(&counted).await, async || put(&plain).await);
            rate_row(&format!("put, {count} guests, {:?}", db.backend), sides.await, Some(0.7));
        }
    }
}
