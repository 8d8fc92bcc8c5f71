//! A guest's calls on a secret namespace, against the same calls on a plain one.

use crate::{measure::*, support::*};

const KEYS: u64 = 5000;

pub async fn against_plain(databases: &[Db]) {
    rate_heading("Plain");
    for db in databases {
        let host = Ext::new(db, Door::Library).await;
        let secret = [loaded_with(&host, json!({"name": "data", "secret": true})).await];
        let plain = [loaded(&host).await];
        fill(&secret[0], KEYS).await;
        fill(&plain[0], KEYS).await;
        for (call, count) in [("get", 1), ("get", 32), ("put", 1), ("put", 32)] {
            let work = format!("{:?}, {call} of a secret, {count} at once", db.backend);
            if is_wanted(&work) {
                let round = async |installs: &[Ext]| guests(installs, count, call, KEYS).await;
                let samples =
                    interleaved(async || round(&secret).await, async || round(&plain).await).await;
                rate_row(&work, samples, Some(0.9));
            }
        }
    }
}
