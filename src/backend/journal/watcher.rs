//! One poll for all of a host's readers that wait for a change feed to go on.
//!
//! Every change to a tenant replaces its version, so the poll reads only versions. Where one is new,
//! a further statement tells which of that tenant's readers the change concerns.

use super::{Place, read_place};
use crate::backend::driver::{Connection, Param, Pools, Row, Statement, params};
use crate::backend::locked::read_placement;
use crate::model::{Millis, Readable, Result, ScopeId, StoreRef};
use crate::sync::Lanes;
use serde_json::json;
use std::collections::{BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};
use tokio::sync::oneshot;
use uuid::Uuid;

/// With the age of a cached install, this keeps a revocation within its second.
const POLL: Duration = Duration::from_millis(200);

/// What a reader knew when it last read a namespace's feed.
#[derive(Clone, Copy)]
struct Seen {
    store: StoreRef,
    /// The edition of the install that allowed the read.
    edition: Uuid,
    namespace: ScopeId,
    place: Place,
}

/// The readers that wait on one database.
pub struct Watcher {
    pools: Arc<Pools>,
    lane: Arc<Lanes<(), Waiter>>,
}

/// A reader that waits. Dropping this wakes it.
struct Waiter {
    seen: Seen,
    deadline: Option<Millis>,
    /// The tenant's version at which there was last found to be nothing new.
    idle_at: Option<i64>,
    /// When the first of the namespace's records expires, at that version.
    expiry: Option<Millis>,
    wake: oneshot::Sender<()>,
}

/// What the row of a store or of a namespace says to its readers.
#[derive(Default)]
struct State {
    install: Option<Uuid>,
    edition: Option<Uuid>,
    /// The end of the feed.
    place: Place,
    expiry: Option<Millis>,
}

impl Watcher {
    pub(in crate::backend) fn new(pools: Arc<Pools>) -> Arc<Self> {
        Arc::new(Self { pools, lane: Lanes::new(1, usize::MAX, usize::MAX) })
    }

    /// Waits for one poll at least, and until reading on from `place` might tell something: the feed
    /// has gone on, a record has expired, the install has changed, the tenant has left, or the database
    /// fails. `deadline` is by the database's clock.
    pub async fn wait(self: &Arc<Self>, space: &Readable, place: Place, deadline: Option<Millis>) {
        let seen =
            Seen { store: space.store, edition: space.edition, namespace: space.scope, place };
        let this = self.clone();
        let waiter = |wake| Waiter { seen, deadline, idle_at: None, expiry: None, wake };
        drop(self.lane.ask((), 1, waiter, move |waiters| this.clone().run(waiters)).await);
    }

    async fn run(self: Arc<Self>, mut waiters: Vec<Waiter>) {
        loop {
            tokio::time::sleep(POLL).await;
            waiters.extend(self.lane.take_more(()));
            waiters.retain(|it| !it.wake.is_closed());
            // After a failure each reader asks for itself, and so gets the error that concerns it.
            if waiters.is_empty() || self.poll(&mut waiters).await.is_err() {
                return;
            }
        }
    }

    /// Leaves the waiters for which nothing is new.
    async fn poll(&self, waiters: &mut Vec<Waiter>) -> Result<()> {
        let mut connection = self.pools.reader().await?;
        let tenants = waiters.iter().map(|it| it.seen.store.tenant).collect();
        let versions = connection.served_versions(&tenants).await?;
        let mut changed = HashMap::<Uuid, BTreeSet<ScopeId>>::new();
        for Waiter { seen, idle_at, .. } in &*waiters {
            if versions.get(&seen.store.tenant).is_some_and(|(new, _)| Some(*new) != *idle_at) {
                let scopes = changed.entry(seen.store.tenant).or_default();
                scopes.extend([seen.store.scope, seen.namespace]);
            }
        }
        let (states, absent) = (connection.states(changed).await?, State::default());
        waiters.retain_mut(|waiter| {
            let Seen { store: StoreRef { tenant, install, scope }, edition, namespace, place } =
                waiter.seen;
            let Some(&(version, now)) = versions.get(&tenant) else { return false };
            if waiter.idle_at.replace(version) != Some(version) {
                let [store, namespace] =
                    [scope, namespace].map(|id| states.get(&(tenant, id)).unwrap_or(&absent));
                if store.install != Some(install)
                    || store.edition.is_some_and(|it| it != edition)
                    || namespace.place != place
                {
                    return false;
                }
                waiter.expiry = namespace.expiry;
            }
            [waiter.deadline, waiter.expiry].into_iter().flatten().all(|due| now < due)
        });
        Ok(())
    }
}

impl Connection {
    /// For each of the tenants that this database serves, its version and the time.
    async fn served_versions(
        &mut self,
        tenants: &BTreeSet<Uuid>,
    ) -> Result<HashMap<Uuid, (i64, Millis)>> {
        let (is_wanted, ids) = match self.is_postgres() {
            true => ("= ANY($1)", Param::List(tenants.iter().map(|it| (*it).into()).collect())),
            false => (
                "IN (SELECT unhex(value, '-') FROM json_each($1))",
                Param::OwnedText(json!(tenants).to_string()),
            ),
        };
        let sql = format!(
            "SELECT tenant_id, row_version, placement, {{now}} AS now FROM alga.scopes \
             WHERE tenant_id {is_wanted} AND scope_id = 0"
        );
        let mut versions = HashMap::new();
        for row in &mut self.rows(&sql, &[ids]).await? {
            if read_placement(row)?.is_served() {
                versions.insert(row.get("tenant_id")?, (row.get("row_version")?, row.get("now")?));
            }
        }
        Ok(versions)
    }

    /// Reads some scopes of each of some tenants, in one round trip.
    async fn states(
        &mut self,
        wanted: HashMap<Uuid, BTreeSet<ScopeId>>,
    ) -> Result<HashMap<(Uuid, ScopeId), State>> {
        if wanted.is_empty() {
            return Ok(HashMap::new());
        }
        let last = "FROM alga.journal j WHERE j.tenant_id = $1 AND j.scope_id = s.scope_id \
                    AND j.position > s.trimmed_to ORDER BY j.position DESC LIMIT 1";
        let sql = format!(
            "SELECT s.tenant_id, s.scope_id, s.install_id, s.edition, \
             coalesce((SELECT j.position {last}), s.trimmed_to) AS position, \
             coalesce((SELECT j.stamp {last}), s.trimmed_stamp) AS stamp, \
             (SELECT r.expires_at FROM alga.records r WHERE r.tenant_id = $1 AND r.scope_id = s.scope_id \
              AND r.expires_at IS NOT NULL ORDER BY r.expires_at LIMIT 1) AS expiry \
             FROM alga.scopes s WHERE s.tenant_id = $1 AND s.scope_id = ANY($2)"
        );
        let wanted = Vec::from_iter(wanted.into_iter().map(|(it, ids)| (it, Vec::from_iter(ids))));
        let statements =
            wanted.iter().map(|(tenant, ids)| Statement::new(&*sql, params![*tenant, &ids[..]]));
        let read = |mut row: Row| {
            let state = State {
                install: row.get("install_id")?,
                edition: row.get("edition")?,
                place: read_place(&mut row)?,
                expiry: row.get("expiry")?,
            };
            Ok(((row.get("tenant_id")?, row.get("scope_id")?), state))
        };
        self.send(&Vec::from_iter(statements)).await?.into_iter().flatten().map(read).collect()
    }
}
