//! Rounds, medians and tables.

use crate::support::*;
use std::fmt::{Display, Formatter};

pub const ROUND: Duration = Duration::from_millis(500);

/// What one side did in one round.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub rate: f64,
    pub median_us: f64,
    pub p99_us: f64,
}

fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

impl Sample {
    pub fn new(micros: Vec<f64>, elapsed: Duration) -> Self {
        let rate = micros.len() as f64 / elapsed.as_secs_f64();
        Self { rate, median_us: quantile(micros.clone(), 0.5), p99_us: quantile(micros, 0.99) }
    }
}

/// One side's rounds, and what they took in all.
#[derive(Default)]
pub struct Side {
    pub rounds: Vec<Sample>,
    seconds: f64,
    /// Seconds of CPU: of this process, which is the host with its guests, and of the whole machine.
    cpu: [f64; 2],
}

fn cpu_seconds() -> [f64; 2] {
    let ticks = |file: &str, fields: &[usize]| {
        let text = std::fs::read_to_string(file).unwrap();
        let words = Vec::from_iter(text.split_whitespace());
        fields.iter().map(|at| words[*at].parse::<f64>().unwrap()).sum::<f64>()
    };
    [ticks("/proc/self/stat", &[13, 14]), ticks("/proc/stat", &[1, 2, 3, 6, 7])]
        .map(|it| it / 100.0)
}

impl Side {
    pub async fn run(&mut self, round: impl Future<Output = Sample>) {
        let (started, before) = (Instant::now(), cpu_seconds());
        self.rounds.push(round.await);
        self.seconds += started.elapsed().as_secs_f64();
        let after = cpu_seconds();
        self.cpu = [0, 1].map(|at| self.cpu[at] + after[at] - before[at]);
    }

    pub fn median(&self, field: fn(&Sample) -> f64) -> f64 {
        quantile(self.rounds.iter().map(field), 0.5)
    }

    /// Microseconds of CPU for each call: in this process, and in all others.
    pub fn cpu_per_call(&self) -> [f64; 2] {
        let rate = self.rounds.iter().map(|it| it.rate).sum::<f64>() / self.rounds.len() as f64;
        [self.cpu[0], (self.cpu[1] - self.cpu[0]).max(0.0)].map(|it| it * 1e6 / rate / self.seconds)
    }
}

pub const SIDE_COLUMNS: &str = "/s | median µs | p99 µs | CPU µs, host + rest";

impl Display for Side {
    fn fmt(&self, out: &mut Formatter<'_>) -> std::fmt::Result {
        let fields: [fn(&Sample) -> f64; 3] = [|it| it.rate, |it| it.median_us, |it| it.p99_us];
        let ([rate, median, p99], [own, rest]) =
            (fields.map(|it| self.median(it)), self.cpu_per_call());
        write!(out, "{rate:.0} | {median:.0} | {p99:.0} | {own:.0} + {rest:.0}")
    }
}

/// The quartiles of a ratio over pairs of rounds.
pub struct Ratio([f64; 3]);

impl Ratio {
    pub fn of(ours: &Side, theirs: &Side, field: fn(&Sample) -> f64) -> Self {
        let ratios = ours.rounds.iter().zip(&theirs.rounds).map(|(a, b)| field(a) / field(b));
        Self([0.25, 0.5, 0.75].map(|share| quantile(ratios.clone(), share)))
    }

    pub fn at_most(&self, target: f64) -> String {
        format!("{self} | ≤ {target}{}", if self.0[1] > target { ", missed" } else { "" })
    }
}

impl Display for Ratio {
    fn fmt(&self, out: &mut Formatter<'_>) -> std::fmt::Result {
        write!(out, "{:.2} ({:.2} to {:.2})", self.0[1], self.0[0], self.0[2])
    }
}

pub fn rounds() -> usize {
    std::env::var("ROUNDS").map_or(15, |rounds| rounds.parse().unwrap())
}

/// Runs the two sides in turn, after a round of each that warms it up and is not counted.
pub async fn interleaved(
    mut ours: impl AsyncFnMut() -> Sample,
    mut theirs: impl AsyncFnMut() -> Sample,
) -> (Side, Side) {
    let mut sides = (Side::default(), Side::default());
    ours().await;
    theirs().await;
    for _ in 0..rounds() {
        sides.0.run(ours()).await;
        sides.1.run(theirs()).await;
    }
    sides
}

/// Whether to measure a row: `WORK` may give a part of the names of those that are wanted.
pub fn is_wanted(work: &str) -> bool {
    std::env::var("WORK").map_or(true, |part| work.contains(&part))
}

pub fn heading(columns: &str) {
    println!("\n| {columns} |\n|{}", "---|".repeat(columns.split('|').count()));
}

pub fn rate_heading(baseline: &str) {
    heading(&format!("Work | Ours {SIDE_COLUMNS} | {baseline} {SIDE_COLUMNS} | Ratio | Target"));
}

pub fn rate_row(work: &str, (ours, theirs): (Side, Side), target: Option<f64>) {
    let ratio = Ratio::of(&ours, &theirs, |it| it.rate);
    let verdict = target.map_or("-".into(), |target| {
        format!("≥ {target}{}", if ratio.0[1] < target { ", missed" } else { "" })
    });
    println!("| {work} | {ours} | {theirs} | {ratio} | {verdict} |");
}

/// Times one action again and again, for a round.
pub async fn repeat(mut action: impl AsyncFnMut()) -> Sample {
    let (started, mut micros) = (Instant::now(), Vec::new());
    while started.elapsed() < ROUND {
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
            while started.elapsed() < ROUND {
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
