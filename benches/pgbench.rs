//! The baseline of bare statements. One pgbench serves all rounds and is stopped between them, since
//! new connections would slow each round's start, most of all on Citus.

use crate::measure::{ROUND, Sample};
use crate::support::{Db, cluster, run};
use rustix::process::{Pid, Signal, kill_process};
use std::ops::Range;
use std::process::{Child, Command, Stdio};
use std::{fs, time::Duration};
use tempfile::TempDir;
use tokio::time::sleep;

pub struct Pgbench {
    child: Child,
    dir: TempDir,
    /// In microseconds since 1970, as its log has them.
    rounds: Vec<Range<i64>>,
}

fn now() -> i64 {
    jiff::Timestamp::now().as_microsecond()
}

impl Pgbench {
    pub async fn start(db: &Db, call: &str, clients: usize, tenants: usize, keys: u64) -> Self {
        let statement = match call {
            "get" => "SELECT value FROM bare WHERE tenant = :tenant AND key = :key",
            _ => {
                "INSERT INTO bare VALUES (:tenant, :key, repeat('v', :size)) \
                 ON CONFLICT (tenant, key) DO UPDATE SET value = excluded.value"
            }
        };
        let tenant = if tenants == 1 { "0".into() } else { format!("random(1, {tenants})") };
        let dir = tempfile::tempdir().unwrap();
        let script = format!(
            "\\set tenant {tenant}\n\\set key 1000000 + random(0, {keys} - 1)\n\\set size random(64, 448)\n{statement};"
        );
        fs::write(dir.path().join("script"), script).unwrap();
        let mut command =
            Command::new(format!("{}/pgbench", run(cluster::script().arg("bindir")).trim()));
        let flags =
            format!("-n -M prepared -f script -c {clients} -j {} -T 3600 -l", clients.min(2));
        command.current_dir(&dir).args(flags.split(' ')).arg(&db.url).stdout(Stdio::null());
        let this = Self { child: command.spawn().unwrap(), dir, rounds: Vec::new() };
        sleep(Duration::from_millis(if clients > 1 { 2000 } else { 200 })).await;
        this.signal(Signal::STOP);
        this
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// The sample is empty: only [`Self::finish`] can tell what a round did.
    pub async fn round(&mut self) -> Sample {
        let started = now();
        self.signal(Signal::CONT);
        sleep(ROUND).await;
        self.signal(Signal::STOP);
        self.rounds.push(started..now());
        Sample::default()
    }

    pub fn finish(mut self) -> Vec<Sample> {
        // This is how it learns that its time is up.
        self.signal(Signal::ALARM);
        self.signal(Signal::CONT);
        assert!(self.child.wait().unwrap().success());
        let logs =
            fs::read_dir(&self.dir).unwrap().flatten().filter(|it| it.file_name() != "script");
        let logged: String = logs.map(|file| fs::read_to_string(file.path()).unwrap()).collect();
        let read = |line: &str| {
            let fields = Vec::from_iter(line.split(' ').map(|it| it.parse::<i64>().unwrap()));
            (fields[4] * 1_000_000 + fields[5], fields[2] as f64)
        };
        let ended = Vec::from_iter(logged.lines().map(read));
        let sample = |round: &Range<i64>| {
            let within = ended.iter().filter(|it| round.contains(&it.0));
            let elapsed = Duration::from_micros((round.end - round.start) as u64);
            // Those that were under way while it was stopped count, but their times mean nothing.
            let micros =
                within.clone().filter(|it| it.0 - it.1 as i64 >= round.start).map(|it| it.1);
            Sample {
                rate: within.count() as f64 / elapsed.as_secs_f64(),
                ..Sample::new(micros.collect(), elapsed)
            }
        };
        self.rounds.iter().map(sample).collect()
    }
}
