//! A guest's calls through `wasi:keyvalue`, against the same calls through `alga:storage`.

use crate::{measure::*, support::*};

const KEYS: u64 = 5000;

pub async fn against_storage(databases: &[Db]) {
    rate_heading("alga:storage");
    for db in databases {
        let host = Ext::new(db, Door::Library).await;
        let folder = Folder::new(json!([{"name": "data"}]), Some(&guest("load_keyvalue")));
        let (standard, own) = ([host.neighbour(&folder).await], [loaded(&host).await]);
        fill(&standard[0], KEYS).await;
        fill(&own[0], KEYS).await;
        for (name, call) in [("get", "get"), ("set", "put")] {
            for count in [1, 32] {
                let work = format!("{:?}, {name}, {count} at once", db.backend);
                if is_wanted(&work) {
                    let round = async |installs: &[Ext]| guests(installs, count, call, KEYS).await;
                    let samples =
                        interleaved(async || round(&standard).await, async || round(&own).await)
                            .await;
                    rate_row(&work, samples, Some(0.85));
                }
            }
        }
    }
}
