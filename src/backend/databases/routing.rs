//! Finding the one database that serves a tenant.
//!
//! No directory holds that, so none can be down or wrong: all databases are asked, and the copy of
//! the highest generation is served if it says that it may be.

use super::search::{LookupResult, raise};
use super::{Databases, Subject};
use crate::backend::{database::Database, driver::Connection, locked::Locked};
use crate::model::{Error, Placement, Residence, Result, placement::needs_recovery};
use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use std::sync::{Arc, atomic::Ordering::Relaxed};
use std::{collections::HashMap, time::Duration};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use uuid::Uuid;

/// Reads do not check whether the tenant has moved. So during a move, a host trusts what it knows of
/// the home for only this long, and the target takes over only this long after the source has stopped.
pub const MOVING_MAX_AGE: Duration = Duration::from_millis(50);
/// A tenant may have left a database that has fallen silent since, so after this the others are asked.
const LAST_HOME_TIMEOUT: Duration = Duration::from_secs(1);
/// A home that has not been heard from for this long may have been left, and then restored from a
/// backup, so its word alone no longer counts.
const LAST_HOME_MAX_AGE: Duration = Duration::from_secs(1);
/// Once one database claims a tenant, the others have this long to show that it has moved on.
/// Those that miss it are asked in the background.
const TIME_TO_OBJECT: Duration = Duration::from_millis(100);
/// More than the steps of a move, each of which can spoil one round of asking.
const MOST_REPEATS: usize = 8;

/// Where a tenant lived a moment ago.
#[derive(Clone)]
pub struct Home {
    pub database: Arc<Database>,
    pub tenant: Uuid,
    pub is_moving: bool,
    generation: i64,
    confirmed: Arc<Mutex<Instant>>,
}

impl Home {
    fn is_below(&self, lowest: &HashMap<Uuid, i64>) -> bool {
        lowest.get(&self.tenant).is_some_and(|lowest| self.generation < *lowest)
    }

    fn new(database: &Arc<Database>, tenant: Uuid, residence: &Residence) -> Self {
        Self {
            database: database.clone(),
            tenant,
            is_moving: residence.placement.is_moving_out(),
            generation: residence.generation,
            confirmed: Arc::new(Instant::now().into()),
        }
    }
}

/// A database that has a copy, with what it says.
type Answer = (Arc<Database>, LookupResult);

/// What came of asking all databases once.
enum Round {
    Found(Home),
    /// None of those that answered serves the subject.
    Missed {
        copies: Vec<Answer>,
        failure: Option<Error>,
    },
}

impl Databases {
    /// `None` if all databases answer, and none has the subject. An old copy may still have one that
    /// has been erased since, so the caller must read it from the home.
    pub async fn find(&self, subject: Subject) -> Result<Option<Home>> {
        let (mut round, mut asked, mut last_seen) = (self.ask_all(subject).await?, subject, None);
        for _ in 0..MOST_REPEATS {
            let tenant = match &round {
                // A newer copy need not have this install or token.
                Round::Found(home)
                    if self.are_several() && asked != Subject::Tenant(home.tenant) =>
                {
                    Some(home.tenant)
                }
                Round::Found(_) => None,
                // The databases answer at different instants, and a move may come between them. Only
                // the same answers twice show a state that has really existed.
                Round::Missed { copies, .. } => {
                    let seen =
                        copies.iter().map(|(at, it)| (at.name.clone(), it.residence.clone()));
                    let before = last_seen.replace(HashMap::<_, _>::from_iter(seen));
                    copies.first().filter(|_| before != last_seen).map(|(_, it)| it.tenant)
                }
            };
            let Some(tenant) = tenant else { break };
            asked = Subject::Tenant(tenant);
            round = self.ask_all(asked).await?;
        }
        let (mut copies, failure) = match round {
            Round::Found(home) => return Ok(Some(home)),
            Round::Missed { copies, failure } => (copies, failure),
        };
        self.searches.iter().for_each(|it| it.rest());
        copies.sort_by_key(|(_, copy)| copy.residence.as_ref().map(|it| it.generation));
        match (copies.last(), failure) {
            (Some((_, LookupResult { tenant, residence: Some(newest) })), None) => {
                if newest.peer.as_ref().is_some_and(|peer| self.named(peer).is_err()) {
                    return Err(newest.unknown_home(*tenant));
                }
                let names: Vec<_> = copies.iter().map(|(it, _)| it.name.as_str()).collect();
                Err(needs_recovery(*tenant, &names))
            }
            (Some((_, LookupResult { tenant, residence: Some(newest) })), Some(failure))
                if !newest.placement.is_served() =>
            {
                let cause = format!("{failure}: {}", failure.cause().unwrap_or_default());
                Err(newest.unknown_home(*tenant).caused_by(cause))
            }
            (_, Some(failure)) => Err(failure),
            // `verify` must be able to reach a tenant that has lost its row.
            (damaged, None) => {
                Ok(damaged
                    .map(|(database, it)| Home::new(database, it.tenant, &Residence::default())))
            }
        }
    }

    async fn ask_all(&self, subject: Subject) -> Result<Round> {
        let mut answers: FuturesUnordered<_> =
            self.searches.iter().map(|it| async move { (it, it.ask(subject).await) }).collect();
        let (mut awaited, mut failed) = (Vec::from_iter(&self.searches), Vec::new());
        let (mut copies, mut failure, mut deadline) = (Vec::new(), None, None);
        loop {
            let next = match deadline {
                None => answers.next().await,
                Some(_) if awaited.iter().all(|it| it.is_silent.load(Relaxed)) => None,
                Some(deadline) => timeout_at(deadline, answers.next()).await.unwrap_or_default(),
            };
            let Some((searches, answer)) = next else { break };
            awaited.retain(|it| !Arc::ptr_eq(it, searches));
            match self.blame(&searches.database, answer) {
                Ok(copy) => copies.extend(copy.map(|copy| (searches.database.clone(), copy))),
                Err(error) => {
                    failed.push(searches);
                    failure = Some(error);
                }
            }
            let is_claimed = served(&copies).is_some_and(|it| !self.is_outdated(&it))
                || handed_over(&copies).is_some();
            deadline =
                is_claimed.then(|| deadline.unwrap_or_else(|| Instant::now() + TIME_TO_OBJECT));
        }
        awaited.iter().for_each(|it| it.is_silent.store(true, Relaxed));
        let mut home = served(&copies);
        if home.is_none()
            && let Some((target, tenant, source)) = handed_over(&copies)
        {
            home = self.blame(target, target.complete_switch(tenant, source).await)?;
        }
        let unasked = [awaited, failed].concat();
        if let Some(home) = home.as_ref().filter(|_| unasked.is_empty())
            && subject == Subject::Tenant(home.tenant)
        {
            // No database has anything newer, even if one had before it was restored.
            self.generations.send_if_modified(|it| {
                it.remove(&home.tenant).is_some_and(|it| it > home.generation)
            });
        }
        for (_, LookupResult { tenant, residence }) in &copies {
            raise(&self.generations, *tenant, residence.as_ref().map_or(0, |it| it.generation));
        }
        let Some(home) = home.filter(|it| !self.is_outdated(it)) else {
            return Ok(Round::Missed { copies, failure });
        };
        unasked.iter().for_each(|it| it.ask_later(home.tenant, home.generation, &self.generations));
        Ok(Round::Found(home))
    }

    /// Whether this host has seen the tenant move on from there.
    fn is_outdated(&self, home: &Home) -> bool {
        home.is_below(&self.generations.borrow())
    }

    /// Waits until it has, for a caller that makes no calls meanwhile.
    pub async fn until_outdated(&self, home: &Home) {
        let _ = self.generations.subscribe().wait_for(|lowest| home.is_below(lowest)).await;
    }

    /// Waits for what a tenant's last known home says, unless the others should be asked instead.
    pub async fn ask_last_home<T>(
        &self,
        home: &Home,
        answer: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        if !self.are_several() {
            return answer.await;
        }
        let confirmed = async {
            if home.confirmed.lock().elapsed() > LAST_HOME_MAX_AGE {
                Box::pin(self.ask_all(Subject::Tenant(home.tenant))).await?;
            }
            if self.is_outdated(home) { Ok(None) } else { answer.await }
        };
        let answer =
            timeout(LAST_HOME_TIMEOUT, confirmed).await.ok().and_then(Result::ok).flatten();
        Ok(answer.inspect(|_| *home.confirmed.lock() = Instant::now()))
    }

    /// The database that serves a tenant. An unknown tenant is an error.
    pub async fn of(&self, tenant: Uuid) -> Result<Arc<Database>> {
        let home = self.find(Subject::Tenant(tenant)).await?;
        Ok(home.ok_or_else(|| Error::not_found(format!("there is no tenant {tenant}")))?.database)
    }

    pub async fn reader(&self, tenant: Uuid) -> Result<Connection> {
        self.of(tenant).await?.reader().await
    }

    pub async fn snapshot(&self, tenant: Uuid) -> Result<Connection> {
        self.of(tenant).await?.snapshot().await
    }

    /// Starts an operator's transaction where the tenant lives, even if it moves during the wait.
    pub async fn lock(&self, tenant: Uuid) -> Result<Locked> {
        match self.of(tenant).await?.lock(tenant).await {
            Err(error) if error.is_outdated() => self.of(tenant).await?.lock(tenant).await,
            locked => locked,
        }
    }
}

/// The copies of a tenant that have its row, other than the one in `database`.
fn others<'a>(
    copies: &'a [Answer],
    tenant: Uuid,
    database: &'a Database,
) -> impl Iterator<Item = &'a Residence> {
    let others =
        copies.iter().filter(move |(at, it)| it.tenant == tenant && at.name != database.name);
    others.filter_map(|(_, it)| it.residence.as_ref())
}

/// The copy that is served and that no other copy rules out, if there is one.
fn served(copies: &[Answer]) -> Option<Home> {
    copies.iter().find_map(|(database, LookupResult { tenant, residence })| {
        let own = residence.as_ref().filter(|it| it.placement.is_served())?;
        let is_newest =
            others(copies, *tenant, database).all(|it| own.generation >= it.generation_to_beat());
        is_newest.then(|| Home::new(database, *tenant, own))
    })
}

/// A copy that has been handed the tenant, with the tenant and what the source says.
fn handed_over(copies: &[Answer]) -> Option<(&Arc<Database>, Uuid, &Residence)> {
    copies.iter().find_map(|(database, LookupResult { tenant, residence })| {
        let (own, others) = (residence.as_ref()?, || others(copies, *tenant, database));
        let source = others().find(|it| it.has_handed_over_to(own))?;
        let is_newest = others().all(|it| source.generation >= it.generation_to_beat());
        is_newest.then_some((database, *tenant, source))
    })
}

impl Database {
    /// Starts serving a tenant whose source has been seen to hand it over. The mover does this, and
    /// so does any host that needs the tenant first, in case the mover has died.
    ///
    /// `None` if the tenant has gone from here again.
    pub async fn complete_switch(
        self: &Arc<Self>,
        tenant: Uuid,
        source: &Residence,
    ) -> Result<Option<Home>> {
        sleep(MOVING_MAX_AGE).await;
        let mut locked = self.lock_copy(tenant).await?;
        let Some(mut here) = locked.residence(tenant).await? else { return Ok(None) };
        if source.has_handed_over_to(&here) {
            here = Residence { placement: Placement::Home, peer: None, ..source.clone() };
            locked.place(&here).await?;
        }
        locked.commit().await.map_err(|error| error.retryable(true))?;
        Ok(here.placement.is_served().then(|| Home::new(self, tenant, &here)))
    }
}
