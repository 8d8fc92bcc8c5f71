//! Rounds, medians and tables.

use crate::support::*;

pub const ROUND_SECONDS: u64 = 2;

/// What one side did in one round.
#[derive(Clone, Copy)]
pub struct Sample {
    pub rate: f64,
    pub median_us: f64,
    pub p99_us: f64,
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

impl Sample {
    pub fn new(micros: Vec<f64>, elapsed: Duration) -> Self {
        let rate = micros.len() as f64 / elapsed.as_secs_f64();
        Self { rate, median_us: quantile(micros.clone(), 0.5), p99_us: quantile(micros, 0.99) }
    }

    fn median_of(rounds: &[Self]) -> Self {
        let median = |field: fn(&Self) -> f64| quantile(rounds.iter().map(field).collect(), 0.5);
        Self {
            rate: median(|it| it.rate),
            median_us: median(|it| it.median_us),
            p99_us: median(|it| it.p99_us),
        }
    }
}

impl std::fmt::Display for Sample {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:.0} | {:.0} | {:.0}", self.rate, self.median_us, self.p99_us)
    }
}

/// Runs the two sides in turn, and gives the medians of each.
pub async fn interleaved(
    mut ours: impl AsyncFnMut() -> Sample,
    mut theirs: impl AsyncFnMut() -> Sample,
) -> (Sample, Sample) {
    let rounds = std::env::var("ROUNDS").map_or(3, |rounds| rounds.parse().unwrap());
    let (mut our_rounds, mut their_rounds) = (Vec::new(), Vec::new());
    for _ in 0..rounds {
        our_rounds.push(ours().await);
        their_rounds.push(theirs().await);
    }
    (Sample::median_of(&our_rounds), Sample::median_of(&their_rounds))
}

/// Whether to measure a row: `WORK` may give a part of the names of those that are wanted.
pub fn is_wanted(work: &str) -> bool {
    std::env::var("WORK").map_or(true, |part| work.contains(&part))
}

pub fn heading(columns: &str) {
    println!("\n| {columns} |\n|{}", "---|".repeat(columns.split('|').count()));
}

pub fn rate_heading(baseline: &str) {
    heading(&format!(
        "Work | Ours /s | median µs | p99 µs | {baseline} /s | median µs | p99 µs | Ratio | Target"
    ));
}

pub fn rate_row(work: &str, (ours, theirs): (Sample, Sample), target: Option<f64>) {
    let ratio = ours.rate / theirs.rate;
    let verdict = target.map_or("-".into(), |target| {
        format!("≥ {target}{}", if ratio < target { ", missed" } else { "" })
    });
    println!("| {work} | {ours} | {theirs} | {ratio:.2} | {verdict} |");
}

pub fn at_most(ratio: f64, target: f64) -> String {
    format!("{ratio:.2} | ≤ {target}{}", if ratio > target { ", missed" } else { "" })
}

/// Times one action again and again, for a round.
pub async fn repeat(mut action: impl AsyncFnMut()) -> Sample {
    let (started, mut micros) = (Instant::now(), Vec::new());
    while started.elapsed().as_secs() < ROUND_SECONDS {
        let before = Instant::now();
        action().await;
        micros.push(before.elapsed().as_secs_f64() * 1e6);
    }
    Sample::new(micros, started.elapsed())
}

/// An install of the load guest for a new tenant, with room for any number of keys.
pub async fn loaded(host: &Ext) -> Ext {
    loaded_with(host, json!({"name": "data"})).await
}

/// As [`loaded`], with this declaration of the namespace `data`.
pub async fn loaded_with(host: &Ext, data: Value) -> Ext {
    let folder = Folder::new(json!([data, {"name": "counters"}]), Some(&guest("load")));
    let ext = host.neighbour(&folder).await;
    ext.cli("quota set --install ID --max-keys 100000000 --max-bytes 1000000000").await;
    ext
}

/// A key and a value like those that the load guest uses.
pub fn record(number: u64) -> Value {
    let value = json!({"n": 0, "text": "v".repeat(fastrand::usize(47..432))});
    json!({"key": (1_000_000 + number).to_string(), "value": value})
}

pub async fn fill(ext: &Ext, keys: u64) {
    fill_with(ext, "data", keys, record).await;
}

/// The counters that the load guest increments, and the record that its commits check.
pub async fn fill_counters(ext: &Ext, keys: u64) {
    fill_with(ext, "counters", keys, |number| merged(record(number), json!({"value": 0}))).await;
    ok(ext.put_with("guard", json!({"namespace": "counters"})).await);
}

async fn fill_with(ext: &Ext, namespace: &str, keys: u64, item: impl Fn(u64) -> Value) {
    for start in (0..keys).step_by(20) {
        let items: Value = (start..keys.min(start + 20)).map(&item).collect();
        ok(ext.call("bulkPut", json!({"namespace": namespace, "items": items})).await);
    }
}

/// One round of guests that each make one storage call after another, on installs picked at random.
pub async fn guests(installs: &[Ext], count: usize, call: &str, keys: u64) -> Sample {
    // Short invocations, so that all guests stop at about the same time and the tenants mix.
    let calls = if ["get", "list", "first page", "query"].contains(&call) { 100 } else { 10 };
    let job = json!({"call": call, "keys": keys, "count": calls}).to_string();
    let started = Instant::now();
    let tasks = (0..count).map(|_| {
        let (installs, job) = (installs.to_vec(), job.clone());
        tokio::spawn(async move {
            let mut micros = Vec::new();
            while started.elapsed().as_secs() < ROUND_SECONDS {
                let ext = &installs[fastrand::usize(..installs.len())];
                let times = ext
                    .host
                    .invoke(ext.id, http::Request::new(job.clone().into()))
                    .await
                    .unwrap()
                    .into_body();
                micros.extend(
                    times.as_chunks().0.iter().map(|nanos| u64::from_le_bytes(*nanos) as f64 / 1e3),
                );
            }
            micros
        })
    });
    Sample::new(
        futures_util::future::try_join_all(tasks).await.unwrap().concat(),
        started.elapsed(),
    )
}
