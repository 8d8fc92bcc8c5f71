//! Finding the one database that serves a tenant.
//!
//! No directory holds that, so none can be down or wrong: all databases are asked, and each knows
//! whether its own copy is the one to serve.

use super::{Databases, Subject, search::Sighting};
use crate::{
    backend::{database::Database, locked::Locked},
    model::{Error, Placement, Residence, Result},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use uuid::Uuid;

/// Reads meet no fence. So while a tenant is being moved, a host trusts what it knows of its home for
/// only this long, and the target takes over only this long after the source has stopped.
pub const MOVING_MAX_AGE: Duration = Duration::from_millis(50);
/// A tenant may have left a database that has fallen silent since, so after this the others are asked.
const LAST_HOME_PATIENCE: Duration = Duration::from_secs(1);
/// Once one database claims a tenant, the others have this long to show that it has moved on.
const TIME_TO_OBJECT: Duration = Duration::from_millis(100);

/// Where a tenant lived a moment ago.
#[derive(Clone)]
pub struct Home {
    pub database: Arc<Database>,
    pub tenant: Uuid,
    pub is_moving: bool,
}

/// A database that has a copy, with what it says.
type Witness = (Arc<Database>, Sighting);

/// What came of asking all databases once.
enum Round {
    Found(Home),
    /// None of those that answered serves the subject.
    Missed {
        copies: Vec<Witness>,
        failure: Option<Error>,
    },
}

impl Databases {
    /// `None` if all databases answer, and none has the subject. An old copy may still have one that
    /// has been erased since, so the caller must read it from the home.
    pub async fn find(&self, subject: Subject) -> Result<Option<Home>> {
        let mut round = self.ask_all(subject).await?;
        if let Round::Missed { copies, .. } = &round
            && let Some((_, Sighting { tenant, .. })) = copies.first()
        {
            // The databases answered at different instants, and a move may have come between them.
            round = self.ask_all(Subject::Tenant(*tenant)).await?;
        }
        let (mut copies, failure) = match round {
            Round::Found(home) => return Ok(Some(home)),
            Round::Missed { copies, failure } => (copies, failure),
        };
        self.searches.iter().for_each(|it| it.rest());
        copies.sort_by_key(|(_, copy)| copy.residence.as_ref().map(|it| it.turn));
        match (copies.pop(), failure) {
            (Some((_, Sighting { tenant, residence: Some(latest) })), failure) => {
                let cause = failure.map(|it| format!("{it}: {}", it.cause().unwrap_or_default()));
                Err(cause.into_iter().fold(latest.refusal(tenant), Error::caused_by))
            }
            (_, Some(failure)) => Err(failure),
            // `verify` must be able to reach a tenant that has lost its row.
            (damaged, None) => Ok(damaged.map(|(database, it)| Home {
                database,
                tenant: it.tenant,
                is_moving: false,
            })),
        }
    }

    async fn ask_all(&self, subject: Subject) -> Result<Round> {
        let (mut answers, mut awaited) = (FuturesUnordered::new(), Vec::new());
        for searches in &self.searches {
            answers.push(async move { (&searches.database, searches.ask(subject).await) });
            awaited.push(searches);
        }
        let (mut copies, mut failure, mut deadline) = (Vec::new(), None, None);
        loop {
            let next = match deadline {
                None => answers.next().await,
                Some(_) if awaited.iter().all(|it| it.is_silent.load(Relaxed)) => None,
                Some(deadline) => timeout_at(deadline, answers.next()).await.unwrap_or_default(),
            };
            let Some((database, answer)) = next else { break };
            awaited.retain(|it| it.database.name != database.name);
            match self.blame(database, answer) {
                Ok(copy) => copies.extend(copy.map(|copy| (database.clone(), copy))),
                Err(error) => failure = Some(error),
            }
            let is_claimed = served(&copies).is_some() || handed_over(&copies).is_some();
            deadline =
                is_claimed.then(|| deadline.unwrap_or_else(|| Instant::now() + TIME_TO_OBJECT));
        }
        awaited.iter().for_each(|it| it.is_silent.store(true, Relaxed));
        let mut home = served(&copies);
        if home.is_none()
            && let Some((target, tenant, turn)) = handed_over(&copies)
        {
            home = self.blame(target, target.complete_switch(tenant, turn).await)?;
        }
        Ok(home.map_or(Round::Missed { copies, failure }, Round::Found))
    }

    /// Waits for what a tenant's last known home says, unless the others should be asked instead.
    pub async fn ask_last_home<T>(
        &self,
        answer: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<T>> {
        if !self.are_several() {
            return answer.await;
        }
        Ok(timeout(LAST_HOME_PATIENCE, answer).await.ok().and_then(Result::ok).flatten())
    }

    /// The database that serves a tenant. An unknown tenant is an error.
    pub async fn of(&self, tenant: Uuid) -> Result<Arc<Database>> {
        let home = self.find(Subject::Tenant(tenant)).await?;
        Ok(home.ok_or_else(|| Error::not_found(format!("there is no tenant {tenant}")))?.database)
    }

    /// Starts an operator's transaction where the tenant lives, even if it moves during the wait.
    pub async fn lock(&self, tenant: Uuid) -> Result<Locked> {
        match self.of(tenant).await?.lock(tenant).await {
            Err(error) if error.is_outdated() => self.of(tenant).await?.lock(tenant).await,
            locked => locked,
        }
    }
}

/// The copies of a tenant that have its row.
fn residences(copies: &[Witness], tenant: Uuid) -> impl Iterator<Item = &Residence> {
    copies
        .iter()
        .filter(move |(_, it)| it.tenant == tenant)
        .filter_map(|(_, it)| it.residence.as_ref())
}

/// The copy that is served and that no other copy shows to be out of date, if there is one.
fn served(copies: &[Witness]) -> Option<Home> {
    copies.iter().find_map(|(database, Sighting { tenant, residence })| {
        let own = residence.as_ref().filter(|it| it.placement.is_served())?;
        let is_latest = !residences(copies, *tenant).any(|other| other.supersedes(own));
        let is_moving = own.placement.is_moving_out();
        is_latest.then(|| Home { database: database.clone(), tenant: *tenant, is_moving })
    })
}

/// A copy that its source has handed the tenant to, with the tenant and the turn.
fn handed_over(copies: &[Witness]) -> Option<(&Arc<Database>, Uuid, i64)> {
    copies.iter().find_map(|(database, Sighting { tenant, residence })| {
        let own = residence.as_ref()?;
        let is_due = residences(copies, *tenant).any(|source| source.has_handed_over_to(own));
        is_due.then_some((database, *tenant, own.turn))
    })
}

impl Database {
    /// Starts serving a tenant whose source has been seen to hand it over in this turn. The mover does
    /// this, and so does any host that needs the tenant first, in case the mover has died.
    ///
    /// `None` if the tenant has gone from here again.
    pub async fn complete_switch(
        self: &Arc<Self>,
        tenant: Uuid,
        turn: i64,
    ) -> Result<Option<Home>> {
        sleep(MOVING_MAX_AGE).await;
        let mut locked = self.lock_copy(tenant).await?;
        let Some(mut here) = locked.residence(tenant).await? else { return Ok(None) };
        if (here.placement, here.turn) == (Placement::Arriving, turn) {
            here.placement = Placement::Home;
            locked.place(here.placement, None, turn).await?;
        }
        locked.commit().await.map_err(|error| error.with("retryable", true))?;
        let home =
            Home { database: self.clone(), tenant, is_moving: here.placement.is_moving_out() };
        Ok(here.placement.is_served().then_some(home))
    }
}
