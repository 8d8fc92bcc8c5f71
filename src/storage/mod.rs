//! The handle through which one install reaches its records. Every door comes through here.

mod activity;
mod bookmark;
mod bucket;
mod feed;
pub mod files;
mod history;
pub mod jobs;
mod log_budget;
mod queries;
mod rates;
mod reads;
mod removal;
mod secrets;
mod totals;
pub mod typed;
pub mod wire;
mod writes;

use crate::model::{StoreRef, jobs::records::Run};
use crate::sync::{Precedence, Shares};
use activity::Activity;
pub use bucket::{Bucket, KeyPage, NumberedCursors, Swap};
pub use feed::{ChangeKind, ChangePage, FeedStart};
pub use history::{HistoryPage, Revision};
use log_budget::LogBudget;
pub use queries::{QueryOptions, QueryPage};
pub use rates::RateLimits;
use rates::Rates;
pub use reads::ListOptions;
pub use removal::{KeyRange, Removal};
pub use secrets::SeenSecrets;
use tokio::sync::broadcast;
pub use totals::{Group, TotalsOptions, TotalsPage};
use tracing::field::Empty;
pub use writes::{CheckRequest, Edit, MutationRequest};

use crate::backend::{Counts, Database, Databases};
use crate::installs::{InstallHandle, SETTLING_PAUSES, Served};
use crate::metrics::{Metrics, Phase, SPANS_TARGET, Spent, outcome};
use crate::model::{
    Access, Actor, ActorKind, Error, ErrorCode, KeyRule, Readable, Reason, Result, Space, Writable,
    access::first_use, text::clipped,
};
use rates::Kind;
use std::time::{Duration, Instant};
use std::{fmt, sync::Arc};
use uuid::Uuid;

/// The tracing target that reports each storage call with its result, at debug level.
pub const CALLS_TARGET: &str = "alga_host::calls";
/// A call outwaits the database by this much, so that its more exact error usually arrives first.
const DEADLINE_MARGIN: Duration = Duration::from_millis(500);

/// What all handles of one host share.
pub struct Services {
    databases: Arc<Databases>,
    rates: Rates,
    /// What each install's uploads and downloads may take of this host.
    transfers: Shares,
    /// The stores whose jobs have been changed through this host.
    pub jobs_changed: broadcast::Sender<StoreRef>,
    pub precedence: Precedence,
    pub activity: Arc<Activity>,
    pub log_budget: LogBudget,
    pub metrics: Arc<Metrics>,
}

impl Services {
    pub fn new(databases: Arc<Databases>, limits: RateLimits) -> Self {
        let (log_budget, metrics) = (LogBudget::new(), Arc::new(Metrics::new()));
        Self {
            activity: Activity::start(databases.clone()),
            databases,
            rates: Rates::new(limits),
            transfers: Shares::new(files::TRANSFER_SHARES),
            precedence: Precedence::default(),
            jobs_changed: broadcast::Sender::new(1024),
            log_budget,
            metrics,
        }
    }

    /// Counts a request that came without a credential, or refuses it.
    pub fn admit_public(&self, install: Uuid) -> Result<()> {
        self.rates.admit_public(install)
    }
}

/// How much of an install's storage a handle may use.
#[derive(Clone, Copy)]
pub enum Reach {
    /// The install's grants, as far as the caller's credential goes.
    Granted(Access),
    /// The install's grants, as far as an execute call leaves them to its guest: the namespace
    /// `secrets`, and the others.
    Narrowed { records: bool, secrets: bool },
    /// Every namespace, in any state of the install. Schemas, quotas and masks still apply.
    Operator,
}

/// One install's storage, under its grants, schemas, quotas and rate limits.
///
/// Get one from [`Host::storage`](crate::Host::storage). It is cheap to clone, and it follows
/// revocations and upgrades for as long as it is kept.
#[derive(Clone)]
pub struct Storage {
    services: Arc<Services>,
    install: InstallHandle,
    actor: Actor,
    reach: Reach,
    /// Set in the handle that a [`Bucket`] holds, which may name any key that can be stored.
    wide_keys: bool,
    /// Set in a guest's handle, so that they can be hidden in what it prints.
    seen_secrets: Option<Arc<SeenSecrets>>,
    /// Likewise, for the account of its time.
    spent: Option<Arc<Spent>>,
    run: Option<Arc<Run>>,
    /// Those that a guest has open.
    uploads: files::OpenUploads,
}

impl fmt::Debug for Storage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Storage").field("install", &self.install.id()).finish_non_exhaustive()
    }
}

/// The authority of one admitted call.
struct Permit {
    install: Arc<Served>,
    reach: Reach,
    caller: ActorKind,
    wide_keys: bool,
    seen_secrets: Option<Arc<SeenSecrets>>,
}

impl Permit {
    fn database(&self) -> &Database {
        &self.install.home.database
    }

    fn read(&self, namespace: &str) -> Result<Readable> {
        match self.reach {
            Reach::Operator => self.install.grants.unrestricted().read(namespace),
            Reach::Narrowed { records, secrets } => {
                check_provided(if namespace == first_use::SECRETS { secrets } else { records })?;
                self.install.grants.read(namespace)
            }
            Reach::Granted(access) => {
                self.install.grants.read(namespace).and_then(|space| {
                    access.read.then_some(space).ok_or_else(|| beyond_token("read"))
                })
            }
        }
    }

    fn write(&self, namespace: &str) -> Result<Writable> {
        match self.reach {
            Reach::Operator => self.install.grants.unrestricted().write(namespace),
            Reach::Narrowed { records, secrets } => {
                check_provided(records && (secrets || namespace != first_use::SECRETS))?;
                self.install.grants.write(namespace)
            }
            Reach::Granted(access) => self.install.grants.write(namespace).and_then(|space| {
                access.write.then_some(space).ok_or_else(|| beyond_token("write"))
            }),
        }
    }

    /// The keys that this caller may read or delete. An operator reaches all that are stored.
    fn reachable_keys(&self, space: &Space) -> KeyRule {
        if self.caller.is_operator() { KeyRule::Stored } else { self.writable_keys(space) }
    }

    fn writable_keys(&self, space: &Space) -> KeyRule {
        if self.wide_keys { KeyRule::Stored } else { space.keys }
    }
}

fn check_provided(is_provided: bool) -> Result<()> {
    let refusal = || Error::unauthorized("the execute call's providers leave out this storage");
    is_provided.then_some(()).ok_or_else(refusal)
}

fn beyond_token(verb: &str) -> Error {
    Error::unauthorized(format!("this token has no {verb} access"))
}

/// A call, as metrics and logs name it.
struct Call {
    operation: &'static str,
    kind: Kind,
    /// Filled in only when someone is watching calls.
    subject: Option<String>,
}

impl Call {
    fn new(operation: &'static str, kind: Kind, names: &[&str]) -> Self {
        Self::described(operation, kind, || traced_path(names))
    }

    fn described(operation: &'static str, kind: Kind, subject: impl FnOnce() -> String) -> Self {
        let watched = tracing::enabled!(target: CALLS_TARGET, tracing::Level::DEBUG);
        Self { operation, kind, subject: watched.then(subject) }
    }
}

/// A namespace and what lies in it, as the trace shows them.
fn traced_path(names: &[&str]) -> String {
    let names: Vec<_> = names.iter().map(|it| clipped(it, 128)).collect();
    if names.is_empty() { String::new() } else { format!("{:?}", names.join("/")) }
}

impl Storage {
    pub(crate) fn new(
        services: Arc<Services>,
        install: InstallHandle,
        actor: Actor,
        reach: Reach,
    ) -> Self {
        Self {
            services,
            install,
            actor,
            reach,
            wide_keys: false,
            seen_secrets: None,
            spent: None,
            run: None,
            uploads: Default::default(),
        }
    }

    pub(crate) fn for_guest(self, seen: Arc<SeenSecrets>, spent: Arc<Spent>) -> Self {
        Self { seen_secrets: Some(seen), spent: Some(spent), ..self }
    }

    /// Admits a call, runs it under the deadline, and accounts for it.
    async fn run<T, F>(&self, call: Call, work: impl FnOnce(Permit) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let (started, deadline) =
            (Instant::now(), self.services.databases.timeout() + DEADLINE_MARGIN);
        let _timer = self.spent.as_ref().map(|it| it.timer(Phase::Storage));
        let span = tracing::trace_span!(target: SPANS_TARGET, "storage", otel.name = format!("storage {}", call.operation), outcome = Empty);
        let result = match self.admit(call.kind).await {
            Ok(permit) => {
                let tenant = permit.install.row.store.tenant;
                if !self.actor.kind.is_operator() && self.actor.kind != ActorKind::System {
                    self.services
                        .activity
                        .count(tenant, Counts { storage_calls: 1, ..Counts::default() });
                }
                let _ahead = self.services.precedence.enter(tenant, 1).await;
                tokio::time::timeout(deadline, work(permit)).await.unwrap_or_else(|_| {
                    let late = Error::internal("the database did not answer in time");
                    Err(if call.kind == Kind::Write { late.in_doubt() } else { late })
                })
            }
            Err(refusal) => Err(refusal),
        };
        span.record("outcome", outcome(&result));
        self.account(&call, started, &result);
        result
    }

    /// As [`Self::run`], for a call that can find its copy of the install outdated: it meets the
    /// fence, or values that an upgrade has encrypted or decrypted. It is then checked and tried
    /// again, under the install as it then is. So is a write whose namespaces had to be opened first.
    async fn run_fenced<T, F>(&self, call: Call, work: impl Fn(Permit) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        self.run(call, |mut permit| async move {
            let mut opened = Vec::new();
            for pause in SETTLING_PAUSES {
                let install = permit.install.clone();
                let (database, row) = (&install.home.database, &install.row);
                let refusal = match work(permit).await {
                    Err(error) if error.is_outdated() => error,
                    Err(error) if !opened.is_empty() => {
                        // If this fails too, they are closed with the other empty ones.
                        let _ = Box::pin(database.close_unwritten(row.store, row.edition, &opened))
                            .await;
                        return Err(error);
                    }
                    done => return done,
                };
                let opening = async {
                    let Reason::Unopened(names) = refusal.reason() else { return Err(refusal) };
                    opened.extend_from_slice(names);
                    let names = Vec::from_iter(names.iter().map(String::as_str));
                    Box::pin(database.open_namespaces(row.store, row.edition, &names)).await
                };
                match opening.await {
                    Err(error) if error.is_outdated() => self.install.invalidate(),
                    done => done?,
                }
                tokio::time::sleep(pause).await;
                permit = self.permit().await?;
            }
            work(permit).await
        })
        .await
    }

    async fn admit(&self, kind: Kind) -> Result<Permit> {
        let permit = self.permit().await?;
        if !matches!(self.reach, Reach::Operator) {
            self.services.rates.admit(self.install.id(), kind)?;
        }
        Ok(permit)
    }

    async fn permit(&self) -> Result<Permit> {
        let install = self.install.current().await?;
        if !matches!(self.reach, Reach::Operator) {
            install.check_active()?;
        }
        let is_caller = |token: &Uuid| self.actor.id.parse() == Ok(*token);
        if self.actor.kind == ActorKind::Token && install.revoked_tokens.iter().any(is_caller) {
            return Err(Error::unauthorized("this token has been revoked").with_status(401));
        }
        Ok(Permit {
            install,
            reach: self.reach,
            caller: self.actor.kind,
            wide_keys: self.wide_keys,
            seen_secrets: self.seen_secrets.clone(),
        })
    }

    /// Counts a finished call in the metrics, and logs it if it was denied or failed.
    fn account<T>(
        &self,
        Call { operation, subject, .. }: &Call,
        started: Instant,
        result: &Result<T>,
    ) {
        let (Services { metrics, log_budget, .. }, label) =
            (&*self.services, ("operation", *operation));
        let elapsed = started.elapsed();
        metrics.storage_calls.get_or_create(&[label, ("outcome", outcome(result))]).inc();
        metrics.storage_seconds.get_or_create(&[label]).observe(elapsed.as_secs_f64());
        if let Some(subject) = subject {
            let said = result.as_ref().err().map(|error| format!(": {error}")).unwrap_or_default();
            let call = format!("{operation} {subject}");
            tracing::debug!(target: CALLS_TARGET, "{} -> {}{said} ({elapsed:.1?})", call.trim_end(), outcome(result));
        }
        let Err(error) = result else { return };
        if let Some(spent) = self.spent.as_ref().filter(|_| error.code() != ErrorCode::NotFound) {
            *spent.refusal.lock() = Some((*operation, error.clone()));
        }
        let (install_id, actor) = (self.install.id(), self.actor.kind.as_str());
        match error.code() {
            ErrorCode::Unauthorized => {
                metrics.denied.get_or_create(&[("lacking", "grant")]).inc();
                if log_budget.admits_line(install_id) {
                    tracing::warn!(%install_id, actor, operation, %error, "storage call denied");
                }
            }
            ErrorCode::InternalError if log_budget.admits_line(install_id) => {
                tracing::error!(%install_id, operation, %error, cause = error.cause(), "storage call failed");
            }
            _ => {}
        }
    }
}
