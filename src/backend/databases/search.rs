//! Asking one database whether it has a tenant, an install or a token.
//!
//! Anyone can make up ids. So a database runs one search at a time, for all the ids that have piled
//! up, and rests whenever an id has turned out to be unknown.

use super::residence::{read_residence, residence_query};
use crate::backend::database::Database;
use crate::backend::driver::{Connection, params};
use crate::model::{Residence, Result};
use crate::sync::Lanes;
use futures_util::future::join_all;
use parking_lot::Mutex;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until};
use uuid::Uuid;

const IDS_PER_SEARCH: usize = 256;
const MAX_QUEUED: usize = 8192;
const REST_AFTER_MISS: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// What is looked for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Tenant(Uuid),
    Install(Uuid),
    Token(Uuid),
}

/// A query for ids with their tenants, the column of the id, and what such an id is.
type Catalog = (&'static str, &'static str, fn(Uuid) -> Subject);
const CATALOGS: [Catalog; 3] = [
    ("SELECT tenant_id AS id, tenant_id FROM alga.tenants", "tenant_id", Subject::Tenant),
    ("SELECT install_id AS id, tenant_id FROM alga.installs", "install_id", Subject::Install),
    (
        "SELECT token_id AS id, (SELECT tenant_id FROM alga.installs i WHERE i.install_id = t.install_id) \
         AS tenant_id FROM alga.tokens t",
        "token_id",
        Subject::Token,
    ),
];

/// What a database says of a subject that its catalog has.
#[derive(Clone)]
pub struct LookupResult {
    pub tenant: Uuid,
    /// Absent if the tenant's row is: by damage, or for the moment that Citus takes to commit it.
    pub residence: Option<Residence>,
}

type Job = (Subject, oneshot::Sender<Result<Option<LookupResult>>>);

/// The searches in one database.
pub struct Searches {
    pub database: Arc<Database>,
    lane: Arc<Lanes<(), Job>>,
    resting_until: Mutex<Instant>,
    /// Set once the database has kept somebody waiting in vain, until it next answers.
    pub is_silent: AtomicBool,
    /// The tenants that are being served from another database although this one could not be asked,
    /// each with the generation that is served.
    unasked: Mutex<BTreeMap<Uuid, i64>>,
}

/// For each tenant that is known to have moved, the lowest generation that this host may serve.
pub type Generations = watch::Sender<HashMap<Uuid, i64>>;

impl Searches {
    pub fn new(database: Arc<Database>) -> Arc<Self> {
        let (lane, resting_until) =
            (Lanes::new(1, MAX_QUEUED, IDS_PER_SEARCH), Instant::now().into());
        Arc::new(Self {
            database,
            lane,
            resting_until,
            is_silent: false.into(),
            unasked: Mutex::default(),
        })
    }

    pub async fn ask(self: &Arc<Self>, subject: Subject) -> Result<Option<LookupResult>> {
        let this = self.clone();
        self.lane
            .ask((), 1, |reply| (subject, reply), move |jobs| this.clone().answer(jobs))
            .await?
    }

    /// Keeps asking in the background until the database says whether it has a newer copy.
    pub fn ask_later(self: &Arc<Self>, tenant: Uuid, served: i64, generations: &Generations) {
        let mut unasked = self.unasked.lock();
        if unasked.is_empty() {
            tokio::spawn(Self::keep_asking(Arc::downgrade(self), generations.clone()));
        }
        unasked.insert(tenant, served);
    }

    async fn keep_asking(this: Weak<Self>, generations: Generations) {
        while let Some(this) = this.upgrade() {
            let tenants: Vec<_> =
                this.unasked.lock().iter().map(|(a, b)| (*a, *b)).take(IDS_PER_SEARCH).collect();
            let answers = join_all(tenants.iter().map(|it| this.ask(Subject::Tenant(it.0)))).await;
            let has_failed = answers.iter().any(Result::is_err);
            for ((tenant, served), answer) in tenants.into_iter().zip(answers) {
                let Ok(copy) = answer else { continue };
                if let Some(copy) = copy.and_then(|it| it.residence) {
                    let is_tie = copy.generation == served;
                    raise(
                        &generations,
                        tenant,
                        if is_tie { copy.generation_to_beat() } else { copy.generation },
                    );
                }
                let mut unasked = this.unasked.lock();
                unasked.remove(&tenant);
                if unasked.is_empty() {
                    return;
                }
            }
            if has_failed {
                sleep(RETRY_PAUSE).await;
            }
        }
    }

    /// Delays the next search, after one that found nothing.
    pub fn rest(&self) {
        *self.resting_until.lock() = Instant::now() + REST_AFTER_MISS;
    }

    async fn answer(self: Arc<Self>, mut jobs: Vec<Job>) {
        let resting_until = *self.resting_until.lock();
        if Instant::now() < resting_until {
            sleep_until(resting_until).await;
            jobs.extend(self.lane.take_more(()));
        }

        let subjects: BTreeSet<_> = jobs.iter().map(|(subject, _)| *subject).collect();
        let found = async {
            self.database.open().await?;
            search(&mut self.database.reader().await?, &subjects).await
        };
        let found = found.await;
        self.is_silent.fetch_and(found.is_err(), Relaxed);
        for (subject, reply) in jobs {
            let _ = reply
                .send(found.as_ref().map(|it| it.get(&subject).cloned()).map_err(Clone::clone));
        }
    }
}

pub fn raise(generations: &Generations, tenant: Uuid, generation: i64) {
    generations.send_if_modified(|lowest| {
        let is_higher = generation > lowest.get(&tenant).copied().unwrap_or(0);
        if is_higher {
            lowest.insert(tenant, generation);
        }
        is_higher
    });
}

async fn search(
    connection: &mut Connection,
    subjects: &BTreeSet<Subject>,
) -> Result<BTreeMap<Subject, LookupResult>> {
    let mut found = BTreeMap::new();
    for (select, column, subject_of) in CATALOGS {
        let of_this_kind = |&subject: &Subject| {
            let (Subject::Tenant(id) | Subject::Install(id) | Subject::Token(id)) = subject;
            (subject_of(id) == subject).then(|| params![id].into())
        };
        let ids: Vec<_> = subjects.iter().filter_map(of_this_kind).collect();
        if !ids.is_empty() {
            for row in &mut connection.look_up(select, &[column], ids).await? {
                found.insert(subject_of(row.get("id")?), row.get::<Uuid>("tenant_id")?);
            }
        }
    }
    let mut residences = BTreeMap::<Uuid, _>::new();
    let queries: Vec<_> =
        BTreeSet::from_iter(found.values().copied()).into_iter().map(residence_query).collect();
    if !queries.is_empty() {
        for row in connection.send(&queries).await?.iter_mut().flatten() {
            residences.insert(row.get("tenant_id")?, read_residence(row)?);
        }
    }
    let result = |(subject, tenant)| {
        (subject, LookupResult { tenant, residence: residences.get(&tenant).cloned() })
    };
    Ok(found.into_iter().map(result).collect())
}
