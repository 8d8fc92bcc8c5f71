//! Random sequences of every operation, on the host and on an in-memory model. They must agree.

mod comparing;
mod files;
mod history;
mod indexes;
mod queries;
mod steps;
mod store;

use crate::support::*;
use alga_host::Host;
use fastrand::Rng;
use futures_util::{FutureExt, StreamExt, stream};
use std::{
    collections::{BTreeMap, BTreeSet},
    panic::AssertUnwindSafe,
};
use store::{Change, Store};

const EPISODE: usize = 2000;
const EPISODES_AT_ONCE: usize = 6;
const FILES: &str = "files";
const NAMESPACES: [&str; 3] = ["data", "other", FILES];

on_every_backend!(the_host_agrees_with_the_model);

async fn the_host_agrees_with_the_model(db: Db) {
    let operations =
        if db.backend == Backend::Citus { scale(2000, 50_000) } else { scale(4000, 500_000) };
    let away = Db::sqlite();
    // Episodes run side by side through two hosts, so that their tenants share queues and commits.
    let db = db.beside("away", &away);
    let (origin, second) = (Ext::new(&db, Door::Library).await, db.host().await);
    let episodes = match std::env::var("ALGA_TEST_EPISODE") {
        Ok(number) => vec![number.parse().unwrap()],
        Err(_) => (0..operations / EPISODE).collect(),
    };
    let operations = episodes.len() * EPISODE;
    let play = async |number| {
        let played = AssertUnwindSafe(episode(&origin, &second, &away, number)).catch_unwind();
        played.await.is_err().then_some(number)
    };
    let outcomes = stream::iter(episodes).map(play).buffer_unordered(EPISODES_AT_ONCE);
    let failed: Vec<usize> = outcomes.filter_map(async |it| it).collect().await;
    assert!(
        failed.is_empty(),
        "episodes {failed:?} of seed {}; ALGA_TEST_EPISODE plays one",
        seed()
    );
    announce(&format!("{operations} operations on {:?} agree with the model", db.backend));
}

async fn episode(origin: &Ext, second: &Host, away: &Db, number: usize) {
    let mut random =
        Rng::with_seed(seed() * 1_000_000 + origin.db.backend as u64 * 100_000 + number as u64);
    let mut tenants = [
        Tenant::new(origin, second, away, random.fork()).await,
        Tenant::new(origin, second, away, random.fork()).await,
    ];
    for _ in 0..EPISODE {
        tenants[random.usize(..2)].step().await;
    }
    for tenant in &mut tenants {
        for (install, namespace) in
            [0, 1].into_iter().flat_map(|install| NAMESPACES.map(|name| (install, name)))
        {
            tenant.follow(install, namespace).await;
        }
        tenant.installs[0].verify().await;
    }
}

struct Tenant {
    installs: [Ext; 2],
    hosts: [Host; 2],
    /// Each with its name. The tenant lives in the first.
    databases: [(&'static str, Db); 2],
    secret: BTreeSet<(usize, String)>,
    model: Store,
    random: Rng,
    unread: Vec<Change>,
    tokens: BTreeMap<(usize, String), Value>,
}

impl Tenant {
    async fn new(origin: &Ext, second: &Host, away: &Db, random: Rng) -> Self {
        let folder = Folder::new(
            json!(NAMESPACES.map(|it| json!({"name": it, "files": it == FILES}))),
            None,
        );
        let first = origin.neighbour(&folder).await;
        first.cli(&format!("mask create m{}", first.tenant)).await;
        first.cli("quota set --tenant TENANT --history-days 30").await;
        let installs = [first.sibling_of(&folder).await, first];
        let mut tenant = Self {
            installs,
            hosts: [origin.host.clone(), second.clone()],
            databases: [("main", origin.db.clone()), ("away", away.clone())],
            secret: BTreeSet::new(),
            model: Store::default(),
            random,
            unread: Vec::new(),
            tokens: BTreeMap::new(),
        };
        tenant.set_quotas().await;
        for install in 0..2 {
            tenant.upgrade(&(install, NAMESPACES[0].into(), String::new())).await;
        }
        tenant
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    async fn set_quotas(&mut self) {
        let (keys, bytes) = (
            self.random.usize(3..7),
            [self.random.usize(60..170), self.random.usize(110..280), self.random.usize(200..460)],
        );
        // A file's description alone takes some 130 bytes.
        let bytes = [bytes[0], bytes[1] + 300, bytes[2] + 600];
        (self.model.max_keys, self.model.max_bytes) = (keys, bytes);
        self.installs[0]
            .cli(&format!("quota set --tenant TENANT --max-keys {keys} --max-bytes {}", bytes[2]))
            .await;
        for ext in &self.installs {
            ext.cli(&format!("quota set --install ID --max-bytes {}", bytes[1])).await;
            for name in NAMESPACES {
                ext.cli(&format!(
                    "quota set --install ID --namespace {name} --max-bytes {}",
                    self.model.namespace_bytes(name)
                ))
                .await;
            }
        }
    }
}
