//! Counters, and compare-and-swap.

use super::*;

on_every_backend!(a_counter_is_decimal_text, a_swap_loses_to_any_write, racing_guests_lose_nothing);

async fn a_counter_is_decimal_text(db: Db) {
    for kv in Kv::both(&db).await {
        let calls = json!([
            ["increment", "a/n", 0],
            ["increment", "a/n", 5],
            ["get", "a/n"],
            ["set", "a/n", "40"],
            ["increment", "a/n", 2],
            ["get", "a/n"],
        ]);
        for bucket in ["data", "vault"] {
            assert_eq!(kv.run_in(bucket, calls.clone()).await, json!([0, 5, "5", null, 42, "42"]));
        }
        for other in [json!("five"), json!(""), json!("1.5"), bytes(7_u64.to_le_bytes())] {
            let results =
                kv.run(json!([["set", "k", other], ["increment", "k", 1], ["get", "k"]])).await;
            failed(&results[1], &["VALIDATION_FAILED", "64-bit integer"]);
            assert_eq!(results[2], other);
        }
        let most = if kv.is_draft2 { i64::MAX as u64 } else { u64::MAX };
        let calls = json!([["increment", "big", most], ["increment", "big", 1], ["get", "big"]]);
        let results = kv.run(calls).await;
        assert_eq!((&results[0], &results[2]), (&json!(most), &json!(most.to_string())));
        failed(&results[1], &["64-bit range"]);

        kv.one(json!(["set", "debt", "-3"])).await;
        if kv.is_draft2 {
            assert_eq!(kv.one(json!(["increment", "debt", -4])).await, -7);
        } else {
            failed(&kv.one(json!(["increment", "debt", 1])).await, &["an unsigned 64-bit"]);
            assert_eq!(kv.ext.get("debt").await["value"], -3);
        }
    }
}

async fn a_swap_loses_to_any_write(db: Db) {
    let kv = Kv::of_draft(&db, true).await;
    let steps = [
        (json!([["cas", "a/k"], ["swap", "1"], ["get", "a/k"]]), json!([null, true, "1"])),
        (json!([["cas", "a/k"], ["swap", "\0"], ["get", "a/k"]]), json!(["1", true, "\0"])),
        // The handle that comes back is ready for another try.
        (
            json!([["cas", "a/k"], ["set", "a/k", "2"], ["swap", "3"], ["current"], ["swap", "4"]]),
            json!(["\0", null, false, "2", true]),
        ),
        (
            json!([
                ["cas", "a/k"],
                ["delete", "a/k"],
                ["set", "a/k", "4"],
                ["swap", "5"],
                ["current"]
            ]),
            json!(["4", null, null, false, "4"]),
        ),
        (
            json!([
                ["cas", "a/k"],
                ["delete", "a/k"],
                ["swap", "5"],
                ["current"],
                ["exists", "a/k"]
            ]),
            json!(["4", null, false, null, false]),
        ),
        (
            json!([["cas", "a/k"], ["set", "a/k", "6"], ["swap", "7"], ["get", "a/k"]]),
            json!([null, null, false, "6"]),
        ),
    ];
    for (calls, expected) in steps {
        assert_eq!(kv.run(calls.clone()).await, expected, "{calls}");
    }
    // A handle outlives its bucket's.
    let calls = json!([
        ["open", "vault"],
        ["cas", "k"],
        ["close"],
        ["swap", "8"],
        ["open", "vault"],
        ["get", "k"]
    ]);
    assert_eq!(kv.run(calls).await, json!([null, null, null, true, null, "8"]));
}

async fn racing_guests_lose_nothing(db: Db) {
    let here = Kv::of_draft(&db, true).await;
    let hosts = [here.on_host(|_| {}).await, here];
    let calls = |letter: &str| -> Value {
        (0..5).flat_map(|_| [json!(["append", letter]), json!(["increment", "n", 1])]).collect()
    };
    let letters = ["a", "b", "c", "d"];
    together(4, |at| hosts[at % 2].run(calls(letters[at]))).await;
    let results = hosts[0].run(json!([["get", "log"], ["get", "n"]])).await;
    assert_eq!(letters.map(|it| results[0].as_str().unwrap().matches(it).count()), [5; 4]);
    assert_eq!(results[1], "20");
}
