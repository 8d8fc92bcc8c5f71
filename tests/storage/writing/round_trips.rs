//! What an uncontended write sends to the database, as a relay sees it.

use crate::support::{relay::Relay, *};

fn calls() -> [(Value, &'static str); 12] {
    let step =
        |namespace| json!({"type": "increment", "namespace": namespace, "key": "n", "by": 1});
    let absent = json!({"namespace": "other", "key": "absent", "ifRevision": 0});
    let items: Vec<_> = (0..20).map(|key| json!({"key": key.to_string(), "value": 1})).collect();
    [
        ("put", json!({"value": 1}), "OK"),
        ("put", json!({"value": 1, "ifRevision": 999}), "REVISION_MISMATCH"),
        ("increment", json!({"by": 1}), "OK"),
        ("patch", json!({"patch": 5}), "OK"),
        ("delete", json!({}), "OK"),
        ("delete", json!({}), "OK"),
        ("increment", json!({"by": 1, "ttlSeconds": 600}), "OK"),
        ("bulkPut", json!({"items": items}), "OK"),
        ("commit", json!({"checks": [absent], "mutations": [step("data"), step("other")]}), "OK"),
        ("put", json!({"namespace": "full", "value": 1}), "QUOTA_EXCEEDED"),
        ("put", json!({"namespace": "indexed", "value": {"id": 1}}), "OK"),
        ("put", json!({"namespace": "indexed", "value": {"id": 2}}), "OK"),
    ]
    .map(|(operation, fields, code)| {
        (merged(json!({"operation": operation, "namespace": "data", "key": "k"}), fields), code)
    })
}

async fn install(db: &Db) -> Ext {
    let indexed =
        json!({"name": "indexed", "indexes": [{"name": "id", "fields": ["/id"], "unique": true}]});
    let namespaces = json!([{"name": "data"}, {"name": "other"}, {"name": "full"}, indexed]);
    Ext::of(db, Door::Library, &Folder::new(namespaces, None)).await
}

async fn through(relay: &Relay, direct: &Ext) -> Ext {
    direct.cli("quota set --install ID --namespace full --max-keys 0").await;
    // So few leave none for Citus's workers, whose connections would go round the relay.
    let mut config = relay.db.config();
    config.max_connections = 2;
    Ext { host: alga_host::Host::open(config).await.unwrap(), ..direct.clone() }
}

mod a_write_takes_at_most_two_round_trips {
    crate::support::case!(postgres, Postgres, super::a_write_takes_at_most_two_round_trips);
    crate::support::case!(citus, Citus, super::a_write_takes_at_most_two_round_trips);
}

async fn a_write_takes_at_most_two_round_trips(db: Db) {
    let (direct, relay) = (install(&db).await, Relay::start(&db, Duration::ZERO));
    let ext = through(&relay, &direct).await;
    // With so small a bound, each write also trims the journal.
    direct.cli("quota set --install ID --max-journal-rows 3").await;
    for takes_turns in [true, false] {
        let mut counts = calls().map(|_| Vec::new());
        for _ in 0..7 {
            for ((call, expected), counts) in calls().iter().zip(&mut counts) {
                if takes_turns {
                    ok(direct.put("elsewhere", 1).await);
                }
                let storage = ext.host.storage(ext.id, "test").await.unwrap();
                let before = relay.trips();
                let answer = storage.call(&call.to_string()).await;
                counts.push(relay.trips() - before);
                assert_eq!(answer.map_or_else(|error| error.code().as_str(), |_| "OK"), *expected);
            }
        }
        // A slow machine adds trips: the host confirms its copy of the install more often, and the
        // relay may see an answer in the middle of a long batch. Nothing takes any away.
        let fewest = counts.map(|counts| counts.into_iter().min().unwrap());
        assert!(fewest.iter().all(|trips| (1..=2).contains(trips)), "{fewest:?}");
        assert_eq!(
            fewest.contains(&1),
            !takes_turns,
            "only a host that writes alone skips the load"
        );
    }
}

case!(no_lock_is_held_between_round_trips, Postgres, async |db| {
    let (direct, relay) = (install(&db).await, Relay::start(&db, Duration::from_millis(100)));
    let ext = through(&relay, &direct).await;
    let write = async {
        for (call, _) in calls() {
            ext.raw(&call.to_string()).await;
        }
    };
    // A transaction that waits for the host's next trip is idle for the whole delay.
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() \
                   AND state = 'idle in transaction' AND state_change < now() - interval '50 ms' \
                   AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'alga.scopes'::regclass)";
    tokio::select! {
        () = write => {}
        () = async { while db.sql(waiting).await == [0] {} } => panic!("a transaction stays open"),
    }
    assert_eq!(ext.get("n").await["value"], 1);
});
