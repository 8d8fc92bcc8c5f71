//! What a guest can reach, and what happens when it misbehaves.

mod headers;
mod secrets;
mod sharing;

use crate::support::*;
use alga_host::{Error, Host};

async fn probe(change: impl FnOnce(&mut alga_host::Config)) -> Ext {
    let db = Db::sqlite();
    let mut config = db.config();
    change(&mut config);
    Ext { host: Host::open(config).await.unwrap(), ..Ext::new(&db, Door::Guest).await }
}

#[track_caller]
fn failed(result: Result<String, Error>, reason: &str, words: &str) -> Error {
    let error = result.expect_err(reason);
    assert_eq!(error.details()["reason"], reason, "{error}");
    mentions(&error, &[words]);
    error
}

/// A component whose `handle` answers 200, with `inside` added to its core module.
pub fn handwritten(inside: &str) -> Vec<u8> {
    let text = include_str!("../../guests/handwritten.wat").replace(";; INSIDE", inside);
    wat::parse_str(text).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guest_gets_clocks_and_randomness_and_nothing_else() {
    let ext = probe(|_| {}).await;
    let reach =
        async || serde_json::from_str::<Value>(&ext.invoke("/reach", "").await.unwrap()).unwrap();
    let (first, second) = (reach().await, reach().await);
    assert_eq!(
        (&first["variables"], &first["files"], &first["network"]),
        (&json!(0), &json!(false), &json!(false))
    );
    assert!(first["seconds"].as_u64().unwrap() > 1_700_000_000);
    assert_ne!(first["random"], second["random"]);
    for _ in 0..2 {
        assert_eq!(ext.invoke("/count", "").await.unwrap(), "1");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn each_way_to_fail_has_its_own_error() {
    let ext = probe(|config| config.timeout = Duration::from_millis(1500)).await;
    let trap = failed(ext.invoke("/trap", "").await, "trap", "unreachable");
    mentions(std::error::Error::source(&trap).unwrap(), &["backtrace", "handle"]);
    failed(ext.invoke("/recurse", "").await, "trap", "trapped");
    failed(ext.invoke("/spin", "").await, "timeout", "1500 ms");
    failed(ext.invoke("/unrolled", "").await, "timeout", "1500 ms");
    failed(ext.invoke("/sleep", "3600000").await, "timeout", "1500 ms");
    assert_eq!(ext.invoke("/sleep", "10").await.unwrap(), "awake");
}

#[tokio::test(flavor = "multi_thread")]
async fn memory_arguments_and_responses_are_bounded() {
    let ext = probe(|config| config.timeout = Duration::from_secs(60)).await;
    assert_eq!(ext.invoke("/hoard", "110").await.unwrap(), "110");
    failed(ext.invoke("/hoard", "129").await, "out-of-memory", "128 MiB");
    mentions(
        ext.invoke("/huge-argument", "100000000").await.unwrap(),
        &["Err", "ValidationFailed"],
    );
    assert_eq!(ext.invoke("/huge-response", "8388608").await.unwrap().len(), 8 << 20);
    failed(ext.invoke("/huge-response", "8388609").await, "bad-response", "8 MiB");
    assert_eq!(ext.invoke("/count", &"x".repeat(8 << 20)).await.unwrap(), "1");
    assert_eq!(
        ext.invoke("/count", &"x".repeat((8 << 20) + 1)).await.unwrap_err().details()["field"],
        "body"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn limits_count_over_all_memories_and_tables() {
    let db = Db::sqlite();
    let run = async |inside: &str| {
        Ext::of(&db, Door::Guest, &Folder::new(json!([]), Some(&handwritten(inside))))
            .await
            .invoke("/", "")
            .await
    };
    // The module has one page of its own, and 2,048 pages are 128 MiB.
    run("(memory 1024) (memory 1023)").await.unwrap();
    failed(run("(memory 1024) (memory 1024)").await, "out-of-memory", "128 MiB");
    run("(table 50000 funcref) (table 50000 funcref)").await.unwrap();
    failed(
        run("(table 50000 funcref) (table 50001 funcref)").await,
        "out-of-memory",
        "table elements",
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn growth_that_is_refused_is_free() {
    let db = Db::sqlite();
    // Each step traps unless it answers as expected: the old size, or -1 for a refusal.
    let run = async |steps: &[(&str, u32, i32)]| {
        let step = |(grow, by, answer): &(&str, u32, i32)| {
            format!(
                "(if (i32.ne ({grow} (i32.const {by})) (i32.const {answer})) (then unreachable))"
            )
        };
        let inside = format!(
            "(memory $low 0 10) (memory $open 0) (table $short 0 10 funcref) (table $long 0 funcref)
             (func $steps {}) (start $steps)",
            steps.iter().map(step).collect::<String>()
        );
        let folder = Folder::new(json!([]), Some(&handwritten(&inside)));
        Ext::of(&db, Door::Guest, &folder).await.try_cli("invoke ID").await
    };
    let (low, open) = ("memory.grow $low", "memory.grow $open");
    let (short, long) = ("table.grow $short (ref.null func)", "table.grow $long (ref.null func)");
    ok(run(&[
        (low, 2000, -1),
        (open, 2000, 0),
        (open, 70_000, -1),
        (low, 11, -1),
        (open, 48, -1),
        (open, 47, 2000),
    ])
    .await);
    ok(run(&[(short, 90_000, -1), (long, 100_001, -1), (long, 100_000, 0), (short, 1, -1)]).await);
    // Nor is a later trap put down to the host's limit.
    let trapped = run(&[(low, 3000, -1), (low, 0, -1)]).await;
    assert_eq!(refused(trapped, "INTERNAL_ERROR")["reason"], "trap");
}

#[tokio::test(flavor = "multi_thread")]
async fn output_is_captured_bounded_and_harmless() {
    let ext = probe(|_| {}).await;
    let flooded = ext.cli("invoke ID --path /flood --body 1000").await;
    assert_eq!(flooded["body"], "flooded");
    assert!(flooded["stdout"].as_str().unwrap().len() < 17_000);
    mentions(&flooded["stdout"], &["more bytes dropped"]);
    let output = ext.db.output(&ext.fill("invoke ID --path /print --body \u{1b}[2Jgone")).await;
    assert_eq!(output.stdout, b"printed");
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "stdout | \\u001b[2Jgone\nstderr | to stderr\n"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wasi_http_guest_runs_and_cannot_call_out() {
    let ext =
        Ext::of(&Db::sqlite(), Door::Guest, &Folder::new(json!([]), Some(&guest("hello_http"))))
            .await;
    assert_eq!(ext.invoke("/", "").await.unwrap(), "hello");
    let listener = uncalled::Uncalled::listen();
    mentions(
        ext.invoke(&format!("/fetch/{}", listener.address()), "").await.unwrap(),
        &["HttpRequestDenied"],
    );
    listener.assert_nobody_came();
    assert_eq!(
        ext.invoke("/long-strings", "").await.unwrap(),
        "[Ok(()), Err(()), Err(()), Err(())]"
    );
    failed(ext.invoke("/silent", "").await, "bad-response", "set none");
    failed(ext.invoke("/endless", "").await, "bad-response", "8 MiB");
}

on_every_backend!(a_guest_waiting_on_a_locked_row_is_ended);

async fn a_guest_waiting_on_a_locked_row_is_ended(db: Db) {
    let ext = Ext::new(&db, Door::Guest).await;
    let lock = db.hold(ext.tenant).await;
    let put = r#"{"operation":"put","namespace":"data","key":"k","value":1}"#;
    let answer =
        ext.try_cli(&format!("invoke ID --timeout-ms 500 --path /call --body {put}")).await;
    assert_eq!(refused(answer, "INTERNAL_ERROR"), json!({"reason": "timeout", "retryable": false}));
    drop(lock);
    ok(ext.put("after", 1).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_host_starts_under_a_limit_on_address_space() {
    let ext = probe(|_| {}).await;
    let mut command = isolated("sh");
    command.args([
        "-c",
        r#"ulimit -v 4000000 && exec "$@""#,
        "sh",
        BINARY,
        "--database",
        &ext.db.url,
    ]);
    command.arg("--cache-dir").arg(cache_dir()).args([
        "invoke",
        &ext.id.to_string(),
        "--path",
        "/hoard",
        "--body",
        "50",
    ]);
    assert_eq!(run(command.as_std_mut()), "50");
}

/// An embedder's lock file may keep any version that is allowed. Before this one, a page of an
/// instance that was swapped out could survive into the next instance in its slot.
#[test]
fn no_wasmtime_that_leaks_between_instances_is_allowed() {
    let manifest = std::fs::read_to_string(repo("Cargo.toml")).unwrap();
    let least = manifest.split(r#"wasmtime = { version = ""#).nth(1).unwrap().split('"').next();
    let least: Vec<u32> = least.unwrap().split('.').map(|it| it.parse().unwrap()).collect();
    assert!(least >= vec![48, 0, 11], "{least:?}");
}
