//! What a move costs as a tenant's installs grow in number.

use super::*;
use crate::support::relay::Relay;

case!(a_move_takes_a_few_round_trips_for_each_install, Postgres, async |main: Db| {
    // With a delay, statements that are sent together stay one trip, however the threads take turns.
    let (relay, eu) = (Relay::start(&main, Duration::from_millis(1)), Db::sqlite());
    let (mut trips, folder) = (Vec::new(), Folder::standard(None));
    for installs in [10, 100] {
        let ext = movable(&main, &eu).await;
        for _ in 1..installs {
            ok(ext.sibling_of(&folder).await.put("k", 1).await);
        }
        let (across, before) = (relay.db.beside("eu", &eu), relay.trips());
        across.ok(&ext.fill("tenant move TENANT --to eu --max-pause 60s")).await;
        trips.push(relay.trips() - before);
        assert_same_rows(&main, &eu, ext.tenant).await;
    }
    assert!(trips[1] < 10 * trips[0] && trips[1] - trips[0] < 90 * 20, "{trips:?}");
});
