use crate::support::*;
use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

on_every_backend!(
    exactly_one_creator_wins,
    a_crowd_of_tenants_gets_its_own_answers,
    opposite_batches_neither_deadlock_nor_mix,
    racing_first_writes_stay_within_quota,
    callers_that_share_a_commit_fare_alone,
    a_dropped_write_leaves_no_transaction_open,
    transfers_keep_their_total,
    two_processes_lose_no_increment,
    a_resumed_follower_rebuilds_the_namespace,
);

/// One install through four hosts, so that writers meet in the database as well as in a queue.
async fn hosts(db: &Db) -> [Ext; 4] {
    let ext = Ext::new(db, Door::Library).await;
    [ext.elsewhere().await, ext.elsewhere().await, ext.elsewhere().await, ext]
}

fn successes(answers: &[Value], otherwise: &str) -> usize {
    assert!(answers.iter().all(|it| ["OK", otherwise].contains(&code(it))), "{answers:?}");
    answers.iter().filter(|it| code(it) == "OK").count()
}

async fn exactly_one_creator_wins(db: Db) {
    let hosts = hosts(&db).await;
    for round in 1..=9 {
        let create = async |n: usize| {
            hosts[n % 4]
                .put_with("k", json!({"value": n, "ifRevision": 0, "ttlSeconds": 600}))
                .await
        };
        let answers = together(20, create).await;
        assert_eq!(successes(&answers, "REVISION_MISMATCH"), 1);
        let stored = hosts[0].get("k").await;
        assert_eq!(
            (&stored["value"], &stored["revision"]),
            (&json!(answers.iter().position(|it| code(it) == "OK")), &json!(round))
        );
        if round % 2 == 0 {
            hosts[0].age(600_000).await
        } else {
            drop(ok(hosts[0].delete("k").await))
        }
    }
}

/// Groups form within and across tenants, with repeated keys, changing sizes and failing guards.
async fn a_crowd_of_tenants_gets_its_own_answers(db: Db) {
    let first = Ext::new(&db, Door::Library).await;
    let folder = Folder::standard(None);
    let tenants = together(6, async |_| first.neighbour(&folder).await).await;
    let written = together(30, async |writer| {
        let (ext, mut random, mut written) =
            (&tenants[writer.min(5)], fastrand::Rng::with_seed(writer as u64), Vec::new());
        for _ in 0..30 {
            let (key, guard) =
                (random.u8(..12).to_string(), (random.u8(..8) == 0).then_some(u32::MAX));
            let value = format!("{writer}{}", "x".repeat(random.usize(..50)));
            let answer = ext.put_with(&key, json!({"value": value, "ifRevision": guard})).await;
            assert_eq!(code(&answer), if guard.is_some() { "REVISION_MISMATCH" } else { "OK" });
            written
                .extend(answer["revision"].as_u64().map(|revision| (ext.id, key, revision, value)));
        }
        written
    });
    let written = written.await.concat();
    for ext in &tenants {
        let mut own: Vec<_> = written.iter().filter(|it| it.0 == ext.id).collect();
        own.sort();
        let feed = ext.call("changes", json!({"limit": 1000})).await;
        for of_key in own.chunk_by(|a, b| a.1 == b.1) {
            let ((_, key, _, value), all) =
                (of_key[of_key.len() - 1], (1..=of_key.len() as u64).collect::<Value>());
            assert_eq!(of_key.iter().map(|it| it.2).collect::<Value>(), all);
            let told = feed["items"].as_array().unwrap().iter().filter(|it| it["key"] == *key);
            assert_eq!(told.map(|it| it["revision"].clone()).collect::<Value>(), all);
            assert_eq!(ext.get(key).await["value"], *value);
        }
        ext.verify().await;
    }
}

async fn opposite_batches_neither_deadlock_nor_mix(db: Db) {
    let hosts = hosts(&db).await;
    together(8, async |writer| {
        let (ext, keys) =
            (&hosts[writer % 4], if writer % 2 == 0 { ["a", "b"] } else { ["b", "a"] });
        for _ in 0..20 {
            ok(ext
                .call(
                    "bulkPut",
                    json!({"items": keys.map(|key| json!({"key": key, "value": writer}))}),
                )
                .await);
            let values =
                column(&ext.call("list", json!({"includeValues": true})).await["items"], "value");
            assert_eq!(values[0], values[1]);
        }
    })
    .await;
    assert_eq!(hosts[0].get("a").await["revision"], 160);
}

async fn racing_first_writes_stay_within_quota(db: Db) {
    let mut hosts = hosts(&db).await;
    hosts[0] = hosts[0].sibling().await;
    hosts[0].cli("quota set --tenant TENANT --max-bytes 54").await;
    let answers = together(60, async |n| hosts[n % 4].put(&format!("{n:02}"), 1).await).await;
    assert_eq!(successes(&answers, "QUOTA_EXCEEDED"), 10);
    assert_eq!(db.count("records", hosts[0].tenant).await, 10);
    hosts[0].verify().await;
}

async fn callers_that_share_a_commit_fare_alone(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    ext.cli("quota set --install ID --namespace other --max-keys 0").await;
    ok(ext.put("warm", 1).await);
    // While the lock stops the first write, the others pile up behind it into one group.
    let (lock, pause) =
        (db.hold(ext.tenant).await, || tokio::time::sleep(Duration::from_millis(300)));
    let start = |key: &'static str, fields: Value| {
        let ext = ext.clone();
        tokio::spawn(async move { ext.put_with(key, fields).await })
    };
    let first = start("first", json!({}));
    pause().await;
    let group = [
        start("a", json!({})),
        start("guard", json!({"ifRevision": 5})),
        start("quota", json!({"namespace": "other"})),
        start("b", json!({})),
    ];
    let cancelled = start("cancelled", json!({}));
    pause().await;
    first.abort();
    cancelled.abort();
    pause().await;
    drop(lock);
    let answers = futures_util::future::try_join_all(group).await.unwrap();
    assert_eq!(
        answers.iter().map(code).collect::<Vec<_>>(),
        ["OK", "REVISION_MISMATCH", "QUOTA_EXCEEDED", "OK"]
    );
    assert_eq!(answers[0]["updatedAt"], answers[3]["updatedAt"], "they did not share a commit");
    assert_eq!(ext.keys(json!({})).await, json!(["a", "b", "first", "warm"]));
    ext.verify().await;
}

async fn a_dropped_write_leaves_no_transaction_open(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    for micros in (0..200).map(|step| step * 25) {
        let (operation, fields) = [
            ("increment", json!({"key": "n", "by": 1})),
            ("usage", json!({})),
            ("changes", json!({})),
        ][micros % 3]
            .clone();
        let interrupt = tokio::task::spawn_blocking(move || {
            std::thread::sleep(Duration::from_micros(micros as u64))
        });
        tokio::select! {
            _ = ext.call(operation, fields) => {}
            _ = interrupt => {}
        }
    }
    // A connection left in a snapshot would not see this, and one left writing would block it.
    let counted = ok(ext.call("increment", json!({"key": "n", "by": 1})).await);
    assert_eq!(counted["value"], counted["revision"]);
    ok(ext.elsewhere().await.put("after", 1).await);
    let listings = together(16, async |_| ext.keys(json!({"keyPrefix": "after"})).await).await;
    assert_eq!(listings, vec![json!(["after"]); 16]);
    assert_eq!(ext.keys(json!({})).await, json!(["after", "n"]));
    ext.verify().await;
}

/// Each namespace has the accounts and a record of what it has received from the other, so that a
/// snapshot of either must add up.
async fn transfers_keep_their_total(db: Db) {
    let (hosts, done) = (hosts(&db).await, AtomicBool::new(false));
    let (accounts, spaces) = (["a", "b", "c", "received"], ["data", "other"]);
    let add = |namespace: &str, key: &str, by: i64| json!({"type": "increment", "namespace": namespace, "key": key, "by": by});
    let opening: Vec<_> = spaces
        .iter()
        .flat_map(|space| {
            accounts.map(|key| add(space, key, if key == "received" { 0 } else { 100 }))
        })
        .collect();
    ok(hosts[0].call("commit", json!({"mutations": opening})).await);
    let balances = async |ext: &Ext, space: &str| {
        let found = ok(ext.call("getMany", json!({"namespace": space, "keys": accounts})).await);
        let values: Vec<i64> = serde_json::from_value(column(&found["items"], "value")).unwrap();
        (values[..3].iter().sum::<i64>(), values[3])
    };
    let writers = async {
        together(8, async |writer| {
            let mut random = fastrand::Rng::with_seed(writer as u64);
            for _ in 0..30 {
                let (from, to, amount) =
                    (spaces[writer % 2], spaces[1 - writer % 2], random.i64(1..20));
                let (payer, payee) = (accounts[random.usize(..3)], accounts[random.usize(..3)]);
                let mutations = [
                    add(from, payer, -amount),
                    add(from, "received", -amount),
                    add(to, payee, amount),
                    add(to, "received", amount),
                ];
                ok(hosts[writer % 4].call("commit", json!({"mutations": mutations})).await);
            }
        })
        .await;
        done.store(true, Relaxed);
    };
    let readers = together(2, async |reader| {
        while !done.load(Relaxed) {
            let (held, received) = balances(&hosts[reader], spaces[reader]).await;
            assert_eq!(held - received, 300);
        }
    });
    tokio::join!(writers, readers);
    assert_eq!(balances(&hosts[0], "data").await.0 + balances(&hosts[0], "other").await.0, 600);
}

async fn two_processes_lose_no_increment(db: Db) {
    let ext = Ext::new(&db, Door::Library).await;
    let servers = [Server::start(&db, "").await, Server::start(&db, "").await];
    together(32, async |writer| {
        for _ in 0..100 {
            ok(servers[writer % 2].call(ext.id, "increment", json!({"key": "n", "by": 1})).await);
        }
    })
    .await;
    assert_eq!(ext.get("n").await["value"], 3200);
}

async fn a_resumed_follower_rebuilds_the_namespace(db: Db) {
    let (ext, done) = (Ext::new(&db, Door::Library).await, AtomicBool::new(false));
    let servers = [Server::start(&db, "").await, Server::start(&db, "").await];
    let writers = async {
        together(8, async |writer| {
            let mut random = fastrand::Rng::with_seed(writer as u64);
            for _ in 0..100 {
                let operation = ["put", "put", "increment", "delete"][random.usize(..4)];
                let fields = json!({"key": random.u8(..30).to_string(), "value": 1, "by": 1});
                ok(servers[writer % 2].call(ext.id, operation, fields).await);
            }
        })
        .await;
        done.store(true, Relaxed);
    };
    let (mut copy, mut last, mut token) = (BTreeMap::new(), BTreeMap::new(), Value::Null);
    let follower = async {
        loop {
            // Each round is a new follower, on a host of its own, that knows only the token.
            let (finished, host) = (done.load(Relaxed), ext.elsewhere().await);
            let page = ok(host.call("changes", json!({"resumeToken": token, "limit": 37})).await);
            for change in page["items"].as_array().unwrap() {
                let (key, revision) = (
                    change["key"].as_str().unwrap().to_owned(),
                    change["revision"].as_u64().unwrap(),
                );
                if change["type"] == "put" {
                    assert_eq!(
                        last.insert(key.clone(), revision).unwrap_or(0) + 1,
                        revision,
                        "a change was skipped"
                    );
                    copy.insert(key, revision);
                } else {
                    assert_eq!(copy.remove(&key), Some(revision));
                }
            }
            token = page["resumeToken"].clone();
            if finished && page["items"] == json!([]) {
                break;
            }
        }
    };
    tokio::join!(writers, follower);
    let listed = &ext.call("list", json!({"limit": 100})).await["items"];
    assert_eq!(
        (column(listed, "key"), column(listed, "revision")),
        (copy.keys().cloned().collect(), copy.values().copied().collect())
    );
}
