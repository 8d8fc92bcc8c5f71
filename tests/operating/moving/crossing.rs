//! Several moves at once.

use super::{movable, whereabouts};
use crate::support::*;

/// SQLite locks a whole file, so each mover could hold the lock that another needs.
#[tokio::test(flavor = "multi_thread")]
async fn tenants_move_both_ways_at_once() {
    let (main, eu) = (Db::sqlite(), Db::sqlite());
    let first = movable(&main, &eu).await;
    let mut tenants = Vec::new();
    for number in 0..6 {
        let ext = first.neighbour(&Folder::standard(None)).await;
        ok(ext.put("k", number).await);
        if number % 2 == 1 {
            ext.cli("tenant move TENANT --to eu").await;
        }
        tenants.push(ext);
    }

    let moves = together(tenants.len(), async |number| {
        let ext = &tenants[number];
        for to in ["eu", "main"].into_iter().cycle().skip(number).take(6) {
            ext.cli(&format!("tenant move TENANT --to {to} --max-pause 10s")).await;
            assert_eq!(whereabouts(ext).await[0], to);
            assert_eq!(ok(ext.get("k").await)["value"], number);
            ok(ext.put("other", to).await);
        }
    });
    let ended = tokio::time::timeout(Duration::from_secs(90), moves).await;
    ended.expect("the movers wait for each other");
}
