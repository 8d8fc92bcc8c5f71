//! Connections straight to Citus's workers, which spare a tenant's statements the coordinator.
//!
//! Any node takes statements on the distributed tables, and forwards those for shards that it lacks.
//! So the map only saves time, and whoever gets no connection here uses the coordinator.

use super::connection::Connection;
use super::link::{Dialect, Target};
use super::pool::Pool;
use super::postgres::{IDENTITY, hash_of};
use super::value::{Row, params};
use crate::model::{Error, Result};
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;
use uuid::Uuid;

const REFRESH_AFTER: Duration = Duration::from_millis(500);
/// A node that the cluster has replaced may not know it, so an older map is not used.
const MAP_LIFE: Duration = Duration::from_secs(2);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

const SHARDS: &str = "
    SELECT CAST(shardmaxvalue AS bigint) AS last_hash, CAST(nodeid AS bigint) AS id,
           nodename AS host, CAST(nodeport AS bigint) AS port, groupid = 0 AS is_coordinator,
           groupid = 0 OR (isactive AND hasmetadata AND metadatasynced) AS takes_statements
    FROM pg_dist_shard JOIN pg_dist_placement USING (shardid) JOIN pg_dist_node USING (groupid)
    WHERE logicalrelid = to_regclass('alga.scopes') AND noderole = 'primary'
      AND shardmaxvalue IS NOT NULL";

/// A node's id in Citus's metadata.
pub type NodeId = i64;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Node {
    id: NodeId,
    host: String,
    port: i64,
    is_coordinator: bool,
    takes_statements: bool,
}

/// Which node holds each tenant, and a pool for each node that has proved to be the right one.
pub struct Workers {
    shared: Arc<Shared>,
    _refresher: AbortOnDropHandle<()>,
}

struct Shared {
    coordinator: Arc<Pool>,
    timeout: Duration,
    map: Mutex<Map>,
    wanted: Notify,
}

#[derive(Default)]
struct Map {
    /// Each shard's node, by the last hash in the shard.
    shards: BTreeMap<i64, NodeId>,
    read_at: Option<Instant>,
    pools: BTreeMap<NodeId, Arc<Pool>>,
}

impl Workers {
    /// They share up to `connections` of the coordinator's pool.
    pub fn new(coordinator: Arc<Pool>, connections: usize, timeout: Duration) -> Self {
        let (map, wanted) = Default::default();
        let shared = Arc::new(Shared { coordinator, timeout, map, wanted });
        let refresher = tokio::spawn(shared.clone().keep_map_fresh(connections));
        Self { shared, _refresher: AbortOnDropHandle::new(refresher) }
    }

    /// The node that holds a tenant, if it can be reached. This never waits for the map.
    pub fn node_of(&self, tenant: Uuid) -> Option<NodeId> {
        let Target::Postgres(target) = self.shared.coordinator.target() else { return None };
        // Whoever has put a pooler in front does not want connections to go round it.
        if !target.has_citus() || target.is_pooled() {
            return None;
        }
        let map = self.shared.map.lock();
        let age = map.read_at.map_or(Duration::MAX, |at| at.elapsed());
        if age > REFRESH_AFTER {
            self.shared.wanted.notify_one();
        }
        let (_, node) = map.shards.range(i64::from(hash_of(tenant))..).next()?;
        (age < MAP_LIFE && map.pools.contains_key(node)).then_some(*node)
    }

    /// A connection to a node, if one comes free within `wait`.
    pub async fn connect(&self, node: NodeId, wait: Duration) -> Option<Connection> {
        let pool = self.shared.map.lock().pools.get(&node).cloned()?;
        Some(Connection::new(pool.lease(wait).await.ok()?, Dialect::Citus, self.shared.timeout))
    }
}

impl Shared {
    async fn on_coordinator(&self) -> Result<Connection> {
        let lease = self.coordinator.lease(self.timeout).await?;
        Ok(Connection::new(lease, Dialect::Citus, self.timeout).for_reading())
    }

    async fn keep_map_fresh(self: Arc<Self>, connections: usize) {
        let (mut known, mut tasks) = (BTreeSet::new(), tokio::task::JoinSet::new());
        loop {
            self.wanted.notified().await;
            let asked = Instant::now();
            if let Ok(shards) = self.read_shards().await {
                let nodes = shards.iter().map(|(_, node)| node.clone());
                let nodes = BTreeSet::from_iter(nodes.filter(|node| node.takes_statements));
                if nodes != known {
                    tasks.shutdown().await;
                    self.map.lock().pools.clear();
                    let share = connections / nodes.len().max(1);
                    if share == 0 {
                        tracing::warn!(
                            "the coordinator serves every call, since --max-connections is under twice the number of Citus workers"
                        );
                    }
                    for node in nodes.iter().filter(|_| share > 0) {
                        tasks.spawn(self.clone().keep_pool(node.clone(), share));
                    }
                    known = nodes;
                }
                let mut map = self.map.lock();
                map.shards = shards.iter().map(|(last_hash, node)| (*last_hash, node.id)).collect();
                map.read_at = Some(asked);
            }
            sleep(REFRESH_AFTER).await;
        }
    }

    async fn read_shards(&self) -> Result<Vec<(i64, Node)>> {
        let read = |row: &mut Row| {
            let node = super::value::from_row! { row => Node { id, host, port, is_coordinator, takes_statements } };
            Ok((row.get("last_hash")?, node))
        };
        self.on_coordinator().await?.all(SHARDS, &[], read).await
    }

    /// Offers a pool for a node for as long as that works, and tries again when it does not.
    async fn keep_pool(self: Arc<Self>, node: Node, size: usize) {
        if node.is_coordinator {
            self.map.lock().pools.insert(node.id, self.coordinator.clone());
            return;
        }
        let mut pause = FIRST_PAUSE;
        loop {
            match self.reach(&node, size).await {
                Ok(pool) => {
                    self.map.lock().pools.insert(node.id, pool.clone());
                    pool.until_failure().await;
                    self.map.lock().pools.remove(&node.id);
                    pause = FIRST_PAUSE;
                }
                Err(error) => {
                    if pause == FIRST_PAUSE {
                        let (worker, cause) =
                            (format!("{}:{}", node.host, node.port), error.cause());
                        tracing::info!(
                            worker,
                            cause,
                            "a Citus worker is used through the coordinator"
                        );
                    }
                    pause = LONGEST_PAUSE.min(pause * 2);
                }
            }
            sleep(pause).await;
        }
    }

    /// Has the coordinator ask the worker who it is, and then demands the same answer of our own
    /// connections. A name such as `localhost` may lead to another server from here.
    async fn reach(&self, Node { host, port, .. }: &Node, size: usize) -> Result<Arc<Pool>> {
        let refusal = |cause: String| Error::internal("a worker is out of reach").caused_by(cause);
        let sql = "SELECT success, result \
                   FROM master_run_on_worker(ARRAY[$1], ARRAY[CAST($2 AS int)], ARRAY[$3], false)";
        let (question, mut coordinator) =
            (format!("SELECT {IDENTITY}"), self.on_coordinator().await?);
        let read = |row: &mut Row| Ok((row.get::<bool>("success")?, row.get::<String>("result")?));
        let (answered, said) = coordinator.one(sql, &params![host, *port, &question], read).await?;
        drop(coordinator);
        let target = match self.coordinator.target() {
            Target::Postgres(target) if answered => target.of_worker(host, *port as u16, said),
            _ => Err(said),
        };
        let pool = Pool::new(Target::Postgres(Box::new(target.map_err(refusal)?)), 0);
        pool.borrow_room(&self.coordinator, 1).await;
        pool.lease(self.timeout).await?.give_back();
        pool.borrow_room(&self.coordinator, size - 1).await;
        Ok(pool)
    }
}
