//! The mover, the source or the target dies at each step of a move, under writers on two servers.

use super::{
    tripwire::{COMMIT, Halt, Tripwire},
    *,
};
use crate::stress::faults::workload::Workload;

/// Each transaction of a move that changes anything, by the words that lead up to its commit.
pub const STEPS: [(&str, &[&str]); 7] = [
    ("marking the source", &["leaving", COMMIT]),
    ("marking the target", &["arriving", COMMIT]),
    ("starting to follow", &["followed", COMMIT]),
    ("copying", &["INSERT INTO alga.records", COMMIT]),
    ("the last copy, behind the fence", &["tenant.move", COMMIT]),
    ("the switch", &["left", COMMIT]),
    ("taking over", &["left", COMMIT, COMMIT]),
];

/// The process that is killed in the middle of a move.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Victim {
    Mover,
    Source,
    Target,
}

#[tokio::test(flavor = "multi_thread")]
async fn the_mover_dies_at_each_step() {
    dies_at_each_step(Victim::Mover).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_source_dies_at_each_step() {
    dies_at_each_step(Victim::Source).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_target_dies_at_each_step() {
    dies_at_each_step(Victim::Target).await;
}

/// How many of the two would take a write. The target is read first, since it starts last.
async fn owners(main: &Db, eu: &Db, ext: &Ext) -> usize {
    let placements = [placement(eu, ext.tenant).await, placement(main, ext.tenant).await];
    placements.iter().filter(|it| ["home", "leaving", "followed"].contains(&&***it)).count()
}

async fn dies_at_each_step(victim: Victim) {
    let ((source, main), (target, eu)) = (Db::own_postgres(), Db::own_postgres());
    let both = main.beside("eu", &eu);
    both.ok("migrate").await;
    let (first, second) = (Server::start(&both, "").await, Server::start(&both, "").await);
    // The number of steps is odd, so two rounds meet each of them in both ways.
    let halts = [Halt::Before, Halt::After].into_iter().cycle().skip(victim as usize);
    let times = STEPS.len() * scale(if victim == Victim::Mover { 2 } else { 1 }, 8);
    let mut random = fastrand::Rng::with_seed(seed() + victim as u64);
    for ((step, words), halt) in STEPS.iter().cycle().zip(halts).take(times) {
        let (ext, context) = (Ext::new(&both, Door::Library).await, format!("{halt:?} {step}"));
        let load = Workload::start_beside(&first, Some(&second), std::slice::from_ref(&ext)).await;
        load.progress().await;
        let wire = Tripwire::new(words, halt);
        let across = wire.in_front_of(&main).await.beside("eu", &wire.in_front_of(&eu).await);
        let mut mover =
            wire.halt(&across, &ext.fill("tenant move TENANT --to eu --max-pause 3s")).await;
        assert!(owners(&main, &eu, &ext).await <= 1, "{context}");
        if victim == Victim::Mover {
            mover.kill().await.unwrap();
            wire.cut();
        } else {
            let cluster = if victim == Victim::Source { &source } else { &target };
            cluster.order("crash", 0);
            wire.release();
            mover.wait().await.unwrap();
            cluster.order("start", 0);
        }
        assert!(owners(&main, &eu, &ext).await <= 1, "{context}");

        // The tenant is served again before anybody has run anything.
        load.progress().await;
        assert_eq!(owners(&main, &eu, &ext).await, 1, "{context}");
        let before = placement(&main, ext.tenant).await;
        let expected = if random.u8(..3) == 0 && ["leaving", "followed"].contains(&&*before) {
            ext.cli("tenant move TENANT --abort").await;
            ["home", "absent"]
        } else {
            ext.cli("tenant move TENANT --to eu --max-pause 3s").await;
            ["left", "home"]
        };
        assert_eq!(
            [placement(&main, ext.tenant).await, placement(&eu, ext.tenant).await],
            expected,
            "{context}"
        );
        load.finish().await;
    }
    announce(&format!("{times} faults (the {victim:?} of a move): none lost, never two owners"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_abort_or_a_second_mover_shuts_out_the_first() {
    let ((_source, main), (_target, eu)) = (Db::own_postgres(), Db::own_postgres());
    for (rival, expected) in [("--abort", ["home", "absent"]), ("--to eu", ["left", "home"])] {
        let ext = movable(&main, &eu).await;
        ext.put_all(&["a"]).await;
        let wire = Tripwire::new(&["followed", COMMIT], Halt::After);
        let across = wire.in_front_of(&main).await.beside("eu", &eu);
        let first = wire.halt(&across, &ext.fill("tenant move TENANT --to eu")).await;
        assert_eq!(whereabouts(&ext).await, json!(["main", "eu", ["eu"]]));
        let elsewhere = Db::sqlite();
        mentions(
            ext.db.beside("us", &elsewhere).refusal(&ext.fill("tenant move TENANT --to us")).await,
            &["being moved to eu"],
        );
        mentions(ext.db.refusal(&ext.fill("tenant erase-copy TENANT --on eu")).await, &["--abort"]);

        ext.cli(&format!("tenant move TENANT {rival}")).await;
        ok(ext.put("a", 2).await);
        wire.release();
        mentions(
            String::from_utf8(first.wait_with_output().await.unwrap().stderr).unwrap(),
            &["taken over"],
        );
        assert_eq!(
            [placement(&main, ext.tenant).await, placement(&eu, ext.tenant).await],
            expected
        );
        assert_eq!(ext.get("a").await["value"], 2);
        mentions(ext.db.refusal(&ext.fill("tenant move TENANT --abort")).await, &["no move"]);
    }
}

case!(a_dead_mover_puts_off_clean_ups_for_a_while_only, Postgres, async |main: Db| {
    let eu = Db::sqlite();
    let ext = movable(&main, &eu).await;
    ext.put_all(&["a"]).await;
    ok(ext.delete("a").await);
    ext.age(48 * HOUR_MS).await;
    let wire = Tripwire::new(&["followed", COMMIT], Halt::After);
    let across = wire.in_front_of(&main).await.beside("eu", &eu);
    wire.halt(&across, &ext.fill("tenant move TENANT --to eu")).await.kill().await.unwrap();
    ext.cli("sweep").await;
    let with_text = "SELECT count(*) FROM alga.tombstones WHERE key = 'a'";
    assert_eq!(main.sql(with_text).await, [1]);
    main.sql(&format!("UPDATE alga.scopes SET placed_at = placed_at - {HOUR_MS}")).await;
    ext.cli("sweep").await;
    assert_eq!(main.sql(with_text).await, [0]);
});
