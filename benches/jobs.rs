//! How fast jobs run, how soon they start, and what they cost a host that has none.

use crate::{measure::*, support::*};
use alga_host::typed::{NewJob, Transaction};
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

const JOBS: usize = 2500;
const IDLE_TENANTS: usize = 10_000;

fn runner(ext: &Ext) -> AbortOnDropHandle<()> {
    let host = ext.host.clone();
    AbortOnDropHandle::new(tokio::spawn(async move { host.run_jobs(std::future::pending()).await }))
}

pub async fn run(db: &Db) {
    let queues = json!({"queues": [{"name": "work", "concurrency": 32}]});
    let folder = Folder::new(json!([{"name": "data"}]), Some(&guest("nothing")))
        .capable("alga.jobs", queues);
    let ext = Ext::of(db, Door::Library, &folder).await;
    let (putter, storage) =
        ([loaded(&ext).await], ext.host.storage(ext.id, "bench").await.unwrap());
    fill(&putter[0], 5000).await;
    let (mut ours, mut puts) = (Side::default(), Side::default());
    for _ in 0..rounds() {
        for _ in 0..JOBS / 100 {
            let all = (0..100)
                .fold(Transaction::new(&storage), |it, _| it.enqueue(NewJob::new("work", &())));
            all.commit().await.unwrap();
        }
        let drain = async {
            let (started, _runner) = (Instant::now(), runner(&ext));
            while storage.usage().await.unwrap().keys > 0 {
                sleep(Duration::from_millis(20)).await;
            }
            Sample { rate: JOBS as f64 / started.elapsed().as_secs_f64(), ..Sample::default() }
        };
        ours.run(drain).await;
        puts.run(guests(&putter, 32, "put", 5000)).await;
    }
    rate_heading("Puts of 32 guests");
    rate_row("empty jobs, 32 at once", (ours, puts), Some(0.33));

    heading("From the start of `enqueue` until the job has ended | median ms | longest ms");
    for (name, host) in [("on the same host", ext.clone()), ("on another", ext.elsewhere().await)] {
        let (_runner, mut micros) = (runner(&host), Vec::new());
        for round in 0..31 {
            sleep(Duration::from_millis(fastrand::u64(20..200))).await;
            let (started, id) =
                (Instant::now(), storage.enqueue(NewJob::new("work", &())).await.unwrap());
            while storage.job(&id).await.is_ok() {
                sleep(Duration::from_millis(1)).await;
            }
            micros.extend((round > 0).then(|| started.elapsed().as_secs_f64() * 1e6));
        }
        let Sample { median_us, p99_us, .. } = Sample::new(micros, ROUND);
        println!("| {name} | {:.1} | {:.1} |", median_us / 1e3, p99_us / 1e3);
    }
}

/// Each tenant has a job that is due in a day.
pub async fn idle(db: &Db) {
    let first = Ext::of(db, Door::Library, &Folder::with_jobs(Some(&guest("nothing")))).await;
    let (admin, folder) = (first.host.admin("bench"), Folder::with_jobs(Some(&guest("nothing"))));
    let (extension, settling) = (admin.read(folder.path()).await.unwrap(), runner(&first));
    together(8, async |part| {
        for at in (part..IDLE_TENANTS).step_by(8) {
            let tenant = admin.create_tenant(&format!("t{at}"), None).await.unwrap().tenant_id;
            let id = admin.install(tenant, &extension, None).await.unwrap().install_id;
            let job = NewJob::new("work", &()).delay_seconds(86_400);
            first.host.storage(id, "bench").await.unwrap().enqueue(job).await.unwrap();
        }
    })
    .await;
    let soon = jiff::Timestamp::now().as_millisecond() + HOUR_MS;
    let awake = format!("SELECT count(*) FROM alga.scopes WHERE wake_at < {soon}");
    eventually("all are asleep", async || db.sql(&awake).await == [0]).await;
    drop(settling);

    let relay = relay::Relay::start(db, Duration::ZERO);
    let _runner = runner(&Ext { host: relay.db.host().await, ..first });
    one_second().await;
    let (before, mut side) = (relay.trips(), Side::default());
    side.run(async {
        sleep(Duration::from_secs(10)).await;
        Sample { rate: 1.0, ..Sample::default() }
    })
    .await;
    let [own, rest] = side.cpu_per_call().map(|micros| micros / 1e3);
    heading("Tenants with nothing due | Statements /s | CPU ms /s, host + rest");
    println!(
        "| {IDLE_TENANTS} | {:.1} | {own:.0} + {rest:.0} |",
        (relay.trips() - before) as f64 / 10.0
    );
}
