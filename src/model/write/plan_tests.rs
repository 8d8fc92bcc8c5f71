//! The rules of writing, on a ledger alone.

use super::transaction::{Action, Mode, Mutation, Outcome, Refusal, Transaction};
use super::{ledger::Ledger, plan::plan, quota::NetEffect};
use crate::model::*;
use futures_util::FutureExt;
use std::time::{Duration, Instant};
use uuid::Uuid;

const STORE: StoreRef = StoreRef { tenant: Uuid::nil(), install: Uuid::max(), scope: 1 };
const SPACES: [ScopeId; 2] = [2, 3];

fn empty() -> Ledger {
    let scope = |id, parent| {
        let name = SPACES.contains(&id).then(|| "n".into());
        (id, Scope { id, parent, name, ..Scope::default() })
    };
    let scopes = [scope(0, None), scope(1, Some(0)), scope(2, Some(1)), scope(3, Some(1))];
    let mut ledger = Ledger { now: Millis(1000), scopes: scopes.into(), ..Ledger::default() };
    store(&mut ledger).install = Some(STORE.install);
    ledger
}

fn store(ledger: &mut Ledger) -> &mut Scope {
    ledger.scopes.get_mut(&STORE.scope).unwrap()
}

fn put(size: usize, ttl_ms: Option<i64>) -> Action {
    let metadata = Metadata::parse("metadata", None).unwrap();
    Action::Put { content: Content { value: "1".repeat(size), metadata }, ttl_ms }
}

fn step(scope: ScopeId, key: &str, guard: Option<u64>, action: Action) -> Mutation {
    let mut grants = Grants::default();
    grants.add(
        Space {
            store: STORE,
            edition: Uuid::nil(),
            scope,
            name: "n".into(),
            keys: KeyRule::Contract,
            schema: None,
            holds_files: false,
            indexes: Vec::new(),
            version: 0,
            vault: None,
            converting: None,
        },
        Grant::FULL,
    );
    let (space, key) = (grants.write("n").unwrap(), Key::new(key.into()).unwrap());
    Mutation { index: 0, space, key, guard: guard.into(), action }
}

fn run(ledger: &mut Ledger, mode: Mode, mutations: Vec<Mutation>) -> Result<Vec<Outcome>> {
    let actor = Actor::new(ActorKind::Guest, "test");
    let transaction =
        Transaction { store: STORE, actor, checks: Vec::new(), mutations, jobs: None, mode };
    ledger.expire();
    let planned = plan(ledger, &transaction, Instant::now() + Duration::from_secs(60));
    planned.now_or_never().unwrap().map_err(Refusal::into_first)
}

/// The revision that one write gets, or the code of its refusal.
fn write(
    ledger: &mut Ledger,
    key: &str,
    guard: Option<u64>,
    action: Action,
) -> Result<u64, ErrorCode> {
    let outcomes = run(ledger, Mode::Commit, vec![step(SPACES[0], key, guard, action)]);
    outcomes.map(|it| it[0].receipt().map_or(0, |it| it.revision)).map_err(|error| error.code())
}

#[test]
fn a_guard_names_the_current_revision_or_absence() {
    let ledger = &mut empty();
    assert_eq!(write(ledger, "k", Some(1), put(1, None)), Err(ErrorCode::RevisionMismatch));
    assert_eq!(write(ledger, "k", Some(0), Action::Delete), Err(ErrorCode::NotFound));
    assert_eq!(write(ledger, "k", Some(0), put(1, None)), Ok(1));
    assert_eq!(write(ledger, "k", Some(0), put(1, None)), Err(ErrorCode::RevisionMismatch));
    assert_eq!(write(ledger, "k", Some(1), put(1, Some(5))), Ok(2));
    ledger.now = ledger.now.plus(5);
    assert_eq!(write(ledger, "k", Some(2), put(1, None)), Err(ErrorCode::RevisionMismatch));
    assert_eq!(write(ledger, "k", Some(0), put(1, None)), Ok(3));
}

#[test]
fn only_the_stores_own_install_and_edition_may_write() {
    let ledger = &mut empty();
    store(ledger).edition = Some(Uuid::nil());
    assert_eq!(write(ledger, "k", None, put(1, None)), Ok(1));
    store(ledger).edition = Some(Uuid::max());
    let refusal = run(ledger, Mode::Commit, vec![step(SPACES[0], "k", None, Action::Delete)]);
    assert!(refusal.unwrap_err().is_outdated());
    store(ledger).install = None;
    assert_eq!(write(ledger, "k", None, put(1, None)), Err(ErrorCode::Unauthorized));
}

#[test]
fn a_mask_outlasts_its_records_expiry() {
    let ledger = &mut empty();
    ledger
        .slot_mut(SPACES[0], "k")
        .holds
        .push(Hold { request_id: Uuid::nil(), state: "restricted".into() });
    assert_eq!(write(ledger, "k", None, put(3, Some(5))), Ok(1));
    assert_eq!(write(ledger, "k", None, Action::Delete), Err(ErrorCode::Masked));
    ledger.now = ledger.now.plus(5);
    assert_eq!(write(ledger, "k", None, put(1, None)), Err(ErrorCode::Masked));
    ledger.forget(SPACES[0], "k");
    let held = ledger.slot(SPACES[0], "k").tombstone.clone().and_then(|gone| gone.held);
    assert_eq!((held.unwrap().0, store(ledger).keys), ("111".into(), 0));
}

#[test]
fn forgetting_raises_the_floor_only_if_it_is_early_or_no_hash_has_room() {
    let (day, full) = (limits::KEEP_REMOVED_KEY_MS, limits::HASHED_KEYS);
    for (waited, hashed, next) in [(day - 1, 0, 2), (day, 0, 1), (day, full, 2)] {
        let ledger = &mut empty();
        store(ledger).hashed = hashed;
        write(ledger, "k", None, put(1, None))
            .and(write(ledger, "k", None, Action::Delete))
            .unwrap();
        ledger.now = ledger.now.plus(waited);
        ledger.forget(SPACES[0], "k");
        assert_eq!(write(ledger, "unused", None, put(1, None)), Ok(next));
    }
}

#[test]
fn a_run_of_writes_is_judged_by_its_net_effect() {
    let (ledger, mut effect) = (&mut empty(), NetEffect::new());
    store(ledger).max_bytes = Some(20);
    effect.note_loaded(ledger);
    let mut blame_after = |line: u32, key, size| {
        run(ledger, Mode::Import, vec![step(SPACES[0], key, None, put(size, None))]).unwrap();
        effect.note_written(ledger, SPACES[0], line);
        effect.excess().map(|(line, _)| line)
    };
    let blamed = [
        blame_after(1, "a", 30),
        blame_after(2, "a", 1),
        blame_after(3, "b", 30),
        blame_after(4, "c", 1),
    ];
    assert_eq!(blamed, [Some(1), None, Some(3), Some(3)]);
}

#[test]
fn a_journal_is_trimmed_to_its_bound_whatever_that_is() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        let bound = random.choice([0, 1, 99, 100, 5000, i64::MAX]).unwrap();
        let (trimmed, kept, exempt) =
            (random.i64(0..1 << 50), random.i64(0..10_000), random.i64(0..100));
        let head = trimmed + kept + exempt;
        let store =
            Scope { max_journal_rows: Some(bound), head, exempt, trimmed, ..Scope::default() };
        let left = kept - store.due_trim(10_000).map_or(0, |through| through - trimmed);
        assert!(if kept <= bound {
            left == kept
        } else {
            (bound - bound / 100..=bound).contains(&left)
        });
    }
}

/// Random transactions, with expiry and early forgetting between them.
#[test]
fn every_history_keeps_the_invariants() {
    let (mut accepted, mut refused) = (0, 0);
    for seed in 0..200 {
        let (mut random, mut ledger) = (fastrand::Rng::with_seed(seed), empty());
        (store(&mut ledger).max_keys, store(&mut ledger).max_bytes) = (Some(3), Some(70));
        for _ in 0..100 {
            ledger.now = ledger.now.plus(random.i64(0..3));
            ledger.expire();
            let mut keys = ["a", "b", "c", "d", "e"];
            random.shuffle(&mut keys);
            ledger.forget(SPACES[0], keys[4]);
            let mutations = keys[..random.usize(1..4)].iter().map(|key| {
                let ttl_ms = random.bool().then(|| random.i64(1..20));
                let action = match random.u8(..4) {
                    0 => Action::Delete,
                    1 => Action::Increment { by: 1, ttl_ms },
                    _ => put(random.usize(1..15), ttl_ms),
                };
                step(
                    SPACES[random.usize(..2)],
                    key,
                    (random.u8(..6) == 0).then(|| random.u64(..3)),
                    action,
                )
            });
            let before = (ledger.scopes.clone(), ledger.journal.len());
            if run(&mut ledger, Mode::Commit, mutations.collect()).is_ok() {
                accepted += 1;
            } else {
                assert_eq!((ledger.scopes.clone(), ledger.journal.len()), before, "seed {seed}");
                refused += 1;
            }
            check_counters(&ledger, seed);
        }
        check_journal(&ledger, seed);
    }
    assert!(accepted > 2000 && refused > 2000, "{accepted} accepted and {refused} refused");
}

fn check_counters(ledger: &Ledger, seed: u64) {
    for scope in ledger.scopes.values() {
        let under = ledger
            .slots
            .iter()
            .filter(|((space, _), _)| ledger.lineage(*space).contains(&scope.id));
        let (mut keys, mut bytes, mut tombstones) = (0, 0, 0);
        for ((_, key), slot) in under {
            assert!(slot.record.is_none() || slot.tombstone.is_none(), "seed {seed}");
            keys += i64::from(slot.record.is_some());
            bytes +=
                slot.record.iter().flat_map(|it| &it.content).map(|it| it.size(key)).sum::<i64>();
            tombstones += i64::from(slot.tombstone.is_some());
        }
        assert_eq!(
            (scope.keys, scope.bytes, scope.tombstones),
            (keys, bytes, tombstones),
            "seed {seed}"
        );
        assert!(bytes <= 70 && (keys <= 3 || !SPACES.contains(&scope.id)), "seed {seed}");
    }
}

/// It has no gaps, and no key is ever written twice under one revision.
fn check_journal(ledger: &Ledger, seed: u64) {
    assert!(ledger.journal.iter().map(|row| row.position).eq(1..=ledger.scopes[&STORE.scope].head));
    let mut last = std::collections::HashMap::new();
    for row in ledger.journal.iter().filter(|row| ["put", "increment"].contains(&row.action)) {
        assert!(
            last.insert((row.scope, &row.key), row.revision) < Some(row.revision),
            "seed {seed}"
        );
    }
}
