//! How long a large tenant takes to move, and how long its calls wait at the switch.

use crate::{
    growth::{timed, write_lines},
    measure::*,
    support::{
        cluster::{Cluster, has_citus},
        *,
    },
};
use std::cell::Cell;

const RECORDS: u64 = 1_000_000;
const WRITERS: usize = 8;
/// A call that is answered within this of the mover's end may have met the switch.
const AROUND_SWITCH: Duration = Duration::from_secs(2);

pub async fn there_and_back(postgres: &Db) {
    let citus = has_citus().then(|| Cluster::start("citus"));
    let (mut all, mut route) = (
        Db::sqlite().beside("postgres", postgres),
        vec![("postgres", "Postgres"), ("main", "SQLite, over the old copy")],
    );
    if let Some(cluster) = &citus {
        all = all.beside("citus", &Db::at(Backend::Citus, cluster.url(0, "postgres")));
        route.insert(1, ("citus", "Citus"));
    }
    let ext = loaded(&Ext::new(&all, Door::Library).await).await;
    write_lines(&ext, (0..RECORDS).map(record));
    ext.cli("import ID plain").await;
    let servers =
        [Server::start(&all, "--log warn").await, Server::start(&all, "--log warn").await];

    heading(
        "From SQLite, on to | s | peak MB | Puts meanwhile | Longest wait at the switch, ms | Longest before, ms",
    );
    for (name, shown) in route {
        let ended = Cell::new(None);
        let mover = async {
            let cost = timed(&ext, &format!("tenant move TENANT --to {name}")).await;
            ended.set(Some(Instant::now()));
            cost
        };
        let writers = together(WRITERS, async |writer| {
            let mut puts = Vec::new();
            while ended.get().is_none_or(|it| it.elapsed() < AROUND_SWITCH) {
                let started = Instant::now();
                ok(servers[writer % 2].call(ext.id, "put", record(fastrand::u64(..RECORDS))).await);
                puts.push((Instant::now(), started.elapsed()));
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            puts
        });
        let (cost, puts) = tokio::join!(mover, writers);
        let is_at_switch =
            |(answered, _): &(Instant, Duration)| Some(*answered + AROUND_SWITCH) > ended.get();
        let (during, before): (Vec<_>, Vec<_>) = puts.concat().into_iter().partition(is_at_switch);
        let longest = |puts: &[(Instant, Duration)]| {
            puts.iter().map(|it| it.1.as_millis()).max().unwrap_or(0)
        };
        println!(
            "| {shown} | {cost} | {} | {} | {} |",
            during.len() + before.len(),
            longest(&during),
            longest(&before)
        );
    }
}
