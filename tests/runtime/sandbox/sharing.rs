//! Instance slots and memory, when several tenants want all of them.

use super::handwritten;
use crate::support::{server::send, *};
use futures_util::future::join_all;

/// Runs `work` while each of the installs has `each` requests under way that never end by themselves.
async fn beside_sleepers<T>(
    server: &Server,
    hostile: &[Ext],
    each: usize,
    work: impl Future<Output = T>,
) -> T {
    let sleep = async |ext: &Ext| loop {
        send(server.invoke(ext.id, "/sleep", "3600000")).await;
    };
    let sleepers = join_all(hostile.iter().cycle().take(each * hostile.len()).map(sleep));
    tokio::select! {
        _ = sleepers => unreachable!(),
        done = work => done,
    }
}

/// So many tenants, with two installs each.
async fn tenants(good: &Ext, count: usize) -> Vec<Ext> {
    let (folder, mut installs) = (Folder::standard(Some(&guest("probe"))), Vec::new());
    for _ in 0..count {
        let first = good.neighbour(&folder).await;
        installs.extend([first.sibling_of(&folder).await, first]);
    }
    installs
}

#[tokio::test(flavor = "multi_thread")]
async fn a_tenant_with_nothing_running_gets_a_slot() {
    let good = Ext::new(&Db::sqlite(), Door::Guest).await;
    let hostile = tenants(&good, 4).await;
    for installs in [&hostile[..4], &hostile] {
        let server = Server::start(&good.db, "--max-instances 16 --timeout-ms 3600000").await;
        let overloaded = "alga_invocations_total{outcome=\"overloaded\"}";
        let visit = async {
            eventually("some are refused", async || server.metric(overloaded).await > 0.0).await;
            send(server.invoke(good.id, "/count", "")).await
        };
        assert_eq!(beside_sleepers(&server, installs, 6, visit).await, (200, json!(1)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_full_host_it_waits_for_one_to_end() {
    let good = Ext::new(&Db::sqlite(), Door::Guest).await;
    let other = good.neighbour(&Folder::standard(Some(&guest("probe")))).await;
    let server = Server::start(&good.db, "--max-instances 1 --timeout-ms 120000").await;
    let visit = async {
        eventually("the host is full", async || server.metric("alga_instances").await == 1.0).await;
        send(server.invoke(good.id, "/count", "")).await.0
    };
    assert_eq!(tokio::join!(send(server.invoke(other.id, "/sleep", "2500")), visit).1, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn guests_together_get_less_memory_than_the_machine_has() {
    // It never touches its gibibyte, so the test takes none of it.
    let greedy = handwritten("(memory 16384) (func $spin (loop (br 0))) (start $spin)");
    let (greedy, good) =
        (Folder::standard(Some(&greedy)), Ext::new(&Db::sqlite(), Door::Guest).await);
    let machine = std::fs::read_to_string("/proc/meminfo").unwrap();
    let gibibytes = machine.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() >> 20;
    let mut hostile = Vec::new();
    for _ in 0..4 {
        hostile.push(good.neighbour(&greedy).await);
    }
    let count = gibibytes + 1;
    let flags =
        format!("--memory-mb 1100 --timeout-ms 3600000 --max-instances {}", 4 * count.max(32));
    let server = Server::start(&good.db, &flags).await;
    let refusals = std::sync::Mutex::new(Vec::new());
    let crowd = together(count, async |n| {
        let refusal = send(server.invoke(hostile[n % 4].id, "/", "")).await;
        refusals.lock().unwrap().push(refusal);
    });
    let visit = async {
        eventually("each runs or is refused", async || {
            let refused = refusals.lock().unwrap().len();
            server.metric("alga_instances").await as usize + refused == count
        })
        .await;
        one_second().await;
        let running = server.metric("alga_instances").await as usize;
        assert!(running <= gibibytes / 2, "{running} run");
        assert_eq!(send(server.invoke(good.id, "/hoard", "10")).await, (200, json!(10)));
    };
    tokio::select! {
        () = async { crowd.await; std::future::pending().await } => {}
        () = visit => {}
    }
    let (status, answer) = refusals.into_inner().unwrap().remove(0);
    assert_eq!((status, &answer["error"]["details"]["reason"]), (503, &json!("out-of-memory")));
}
