//! Concurrent histories through two host processes, judged by the Porcupine checker.

use crate::support::*;
use porcupine_rs::{Model, Operation, check_operations};

/// The sequential model of one key, which some order of the concurrent calls must fit.
#[derive(Clone)]
struct Register;

/// One call, with the answer that it got.
#[derive(Clone, Debug)]
struct Step {
    operation: &'static str,
    number: i64,
    guard: Option<u64>,
    answer: Value,
}

impl Model for Register {
    /// The value, and the last revision.
    type State = (Option<i64>, u64);
    type Op = Step;
    type Metadata = ();

    fn init() -> Self::State {
        (None, 0)
    }

    fn step(&(value, revision): &Self::State, step: &Step) -> (bool, Self::State) {
        let (answer, current) = (&step.answer, value.map(|_| revision));
        if step.guard.is_some_and(|guard| guard != current.unwrap_or(0)) {
            let told = code(answer) == "REVISION_MISMATCH"
                && answer["error"]["details"]["currentRevision"] == json!(current);
            return (told, (value, revision));
        }
        let (seen, sum) = (
            (answer["value"].as_i64(), answer["revision"].as_u64()),
            value.unwrap_or(0) + step.number,
        );
        match step.operation {
            "get" => (
                seen == (value, current) && (value.is_some() || code(answer) == "NOT_FOUND"),
                (value, revision),
            ),
            "put" => (seen.1 == Some(revision + 1), (Some(step.number), revision + 1)),
            "increment" => (seen == (Some(sum), Some(revision + 1)), (Some(sum), revision + 1)),
            _ => (code(answer) == "OK", (None, revision)),
        }
    }
}

on_every_backend!(histories_are_linearizable);

async fn histories_are_linearizable(db: Db) {
    let (ext, started) = (Ext::new(&db, Door::Library).await, Instant::now());
    let servers = [Server::start(&db, "").await, Server::start(&db, "").await];
    for round in 0..scale(4, 60) {
        let client = async |client: usize| {
            let (mut random, mut history, mut last_seen) =
                (fastrand::Rng::with_seed(seed() + (round * 8 + client) as u64), Vec::new(), 0);
            for _ in 0..40 {
                let operation =
                    ["get", "get", "put", "put", "increment", "delete"][random.usize(..6)];
                let (number, guard) = (
                    random.i64(1..1000),
                    (operation == "put" && random.bool()).then_some(last_seen),
                );
                let fields = json!({"key": round.to_string(), "value": number, "by": number, "ifRevision": guard});
                let call_time = started.elapsed().as_nanos() as i64;
                let answer = servers[random.usize(..2)].call(ext.id, operation, fields).await;
                last_seen = answer["revision"].as_u64().unwrap_or(0);
                let (op, return_time) = (
                    Step { operation, number, guard, answer },
                    started.elapsed().as_nanos() as i64,
                );
                history.push(Operation::<Register> {
                    client_id: Some(client as u32),
                    call_time,
                    return_time,
                    op,
                    metadata: None,
                });
            }
            history
        };
        let mut history = together(8, client).await.concat();
        assert!(check_operations(&history), "round {round} of seed {}", seed());
        // The checker must be able to say no: move one write's answer to after everything else.
        let early = history
            .iter_mut()
            .find(|it| it.op.answer["revision"] == 1 && it.op.operation != "get")
            .unwrap();
        (early.call_time, early.return_time) = (i64::MAX - 1, i64::MAX);
        assert!(!check_operations(&history));
    }
}
