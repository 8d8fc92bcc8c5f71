//! A move under writers on two servers, a follower of the feed, and a reader that must not fall behind.

use super::*;
use crate::stress::faults::workload::Workload;
use crate::support::cluster::has_citus;
use std::{cell::Cell, collections::HashSet, io::Write};

async fn fill(ext: &Ext, records: usize) {
    ext.cli("quota set --install ID --max-keys 100000000 --max-bytes 1000000000").await;
    let mut file =
        std::io::BufWriter::new(std::fs::File::create(ext.db.dir().join("plain")).unwrap());
    for number in 0..records {
        writeln!(
            file,
            "{}",
            json!({"namespace": "data", "key": format!("old-{number}"), "value": number})
        )
        .unwrap();
    }
    drop(file);
    ext.cli("import ID plain").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn no_call_fails_and_no_change_is_lost_or_repeated() {
    let (sqlite, (_server, postgres)) = (Db::sqlite(), Db::own_postgres());
    let citus = has_citus().then(Db::own_citus);
    let (mut all, mut route) = (sqlite.beside("postgres", &postgres), vec!["postgres", "main"]);
    if let Some((_, db)) = &citus {
        all = all.beside("citus", db);
        route.insert(1, "citus");
    }
    let (ext, records) = (Ext::new(&all, Door::Library).await, scale(2000, 1_000_000));
    fill(&ext, records).await;
    let servers = [Server::start(&all, "").await, Server::start(&all, "").await];
    let mut token = ext.call("changes", json!({"latest": true})).await["resumeToken"].take();
    let load =
        Workload::start_beside(&servers[0], Some(&servers[1]), std::slice::from_ref(&ext)).await;
    let (is_over, mut heard) = (Cell::new(false), HashSet::new());

    let moves = async {
        for to in route {
            load.progress().await;
            let moved = ext.cli(&format!("tenant move TENANT --to {to} --max-pause 2s")).await;
            announce(&format!(
                "{} records moved to {to}, with a pause of {} ms",
                moved["records"], moved["pauseMs"]
            ));
        }
        let counts = load.finish().await;
        is_over.set(true);
        counts
    };
    let follower = async {
        for server in servers.iter().cycle() {
            let was_over = is_over.get();
            let mut page = ok(server
                .call(ext.id, "changes", json!({"resumeToken": token, "limit": 1000}))
                .await);
            token = page["resumeToken"].take();
            for change in page["items"].as_array().unwrap() {
                assert!(
                    heard.insert(change["key"].as_str().unwrap().to_owned()),
                    "{change} came twice"
                );
            }
            if was_over && page["items"] == json!([]) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    let reader = async {
        let key = json!({"namespace": "other", "key": "probe", "by": 1});
        while !is_over.get() {
            let written = ok(servers[0].call(ext.id, "increment", key.clone()).await);
            assert_eq!(
                servers[1].call(ext.id, "get", key.clone()).await["value"],
                written["value"]
            );
        }
    };
    let ((acknowledged, failed), (), ()) = tokio::join!(moves, follower, reader);
    assert_eq!((failed, heard.len()), (0, 2 * acknowledged));
    let usage = ext.call("usage", json!({})).await;
    assert_eq!(usage["namespaces"][0]["keys"], records + heard.len(), "{usage}");
}

/// A host that only reads meets no fence, and has a copy of the install from just before the switch.
#[tokio::test(flavor = "multi_thread")]
async fn a_reader_never_sees_the_old_copy_once_the_new_one_has_changed() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let writer = movable(&main, &eu).await;
    let (reader, is_over) = (writer.elsewhere().await, Cell::new(false));
    let moves = async {
        for to in ["eu", "main"].repeat(3) {
            writer.cli(&format!("tenant move TENANT --to {to}")).await;
        }
        is_over.set(true);
    };
    let calls = async {
        while !is_over.get() {
            let written = ok(writer.call("increment", json!({"key": "n", "by": 1})).await);
            assert_eq!(reader.get("n").await["value"], written["value"]);
        }
    };
    tokio::join!(moves, calls);
}
