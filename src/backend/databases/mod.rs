//! A host's databases. Each is a complete store, and a tenant lives whole in one of them.

pub mod residence;
mod routing;
mod search;

pub use routing::{Home, MOVING_MAX_AGE};
pub use search::Subject;

use super::{database::Database, tables::migrate::SchemaChange};
use crate::model::{Error, Reason, Result, text::quoted};
use futures_util::future::{join_all, select_ok};
use futures_util::{StreamExt, stream::FuturesUnordered};
use search::{Generations, Searches};

use std::{sync::Arc, time::Duration};

/// The database that a host always has.
pub const MAIN: &str = "main";
/// Work on all databases goes on without one that is silent for longer.
const HEALTH_CHECK: Duration = Duration::from_secs(3);
/// One that has failed a health check gets this long for a while, so that it does not delay every command.
const BRIEF_HEALTH_CHECK: Duration = Duration::from_millis(100);
/// For how long a failed health check is remembered.
const REMEMBER_FAILED_CHECK: Duration = Duration::from_secs(30);

/// Every database that a host is configured with, whether or not it answers. There is at least one.
pub struct Databases {
    /// The first is [`MAIN`].
    all: Vec<Arc<Database>>,
    /// One for each of `all`.
    searches: Vec<Arc<Searches>>,
    generations: Generations,
    failed_health_check: moka::sync::Cache<String, ()>,
}

/// The databases that answer, for work that concerns all of them.
pub struct Reachable {
    pub databases: Vec<Arc<Database>>,
    pub others: Unreachable,
}

/// Why each of some databases could not be asked. Every error names its database.
#[derive(Default)]
pub struct Unreachable(pub Vec<Error>);

impl Unreachable {
    /// For work that must leave no database out.
    pub fn check_none(&self) -> Result<()> {
        self.0.first().map_or(Ok(()), |error| Err(error.clone()))
    }

    pub fn reasons(&self) -> Vec<String> {
        self.0.iter().map(Error::to_string).collect()
    }
}

/// Names are written as in `ALGA_DATABASE_URL_US_EAST`, where case and dashes cannot tell them apart.
fn normalized(name: &str) -> String {
    name.to_ascii_lowercase().replace('-', "_")
}

impl Databases {
    /// Reads each name and URL, and connects to nothing yet.
    pub fn new(
        urls: &[(&str, &str)],
        connections: usize,
        timeout: Duration,
        schema_change: SchemaChange,
    ) -> Result<Arc<Self>> {
        let mut all: Vec<Arc<Database>> = Vec::new();
        for (at, &(name, url)) in urls.iter().enumerate() {
            let name = normalized(name);
            let refuse = |why: String| {
                Error::invalid("database", format!("database {}: {why}", quoted(&name)))
            };
            if name.is_empty() || !name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_') {
                return Err(refuse("a name is made of letters, digits and underscores".into()));
            }
            if all.iter().any(|it| it.name == name) {
                return Err(refuse("another database has this name".into()));
            }
            if let Some(twin) = urls[..at].iter().position(|(_, earlier)| *earlier == url) {
                return Err(refuse(format!("it has the URL of {}", all[twin].name)));
            }
            let database = Database::new(&name, url, connections, timeout, schema_change);
            all.push(
                database
                    .map_err(|it| if at == 0 { it } else { it.at(format!("database {name}")) })?,
            );
        }
        let searches = all.iter().cloned().map(Searches::new).collect();
        let failed_health_check =
            moka::sync::Cache::builder().time_to_live(REMEMBER_FAILED_CHECK).build();
        Ok(Arc::new(Self {
            all,
            searches,
            generations: Generations::default(),
            failed_health_check,
        }))
    }

    /// Opens them all, and waits for the first. One that fails is tried again whenever it is needed.
    pub async fn open(self: &Arc<Self>) -> Result<()> {
        let open = |database: &Arc<Database>| {
            let (this, database) = (self.clone(), database.clone());
            let task = tokio::spawn(async move { this.blame(&database, database.open().await) });
            Box::pin(async {
                task.await.map_err(|it| Error::internal("the host failed").caused_by(it))?
            })
        };
        let (mut opening, mut failures) =
            (FuturesUnordered::from_iter(self.all.iter().map(open)), Vec::new());
        while let Some(opened) = opening.next().await {
            let Err(error) = opened else { return Ok(()) };
            failures.push(error);
        }
        // That a database does not exist yet counts only if none has failed otherwise.
        failures.into_iter().min_by_key(|it| *it.reason() == Reason::NoDatabase).map_or(Ok(()), Err)
    }

    pub fn all(&self) -> &[Arc<Database>] {
        &self.all
    }

    pub fn are_several(&self) -> bool {
        self.all.len() > 1
    }

    /// How long a storage call waits for its database.
    pub fn timeout(&self) -> Duration {
        self.all[0].timeout()
    }

    /// The database with this name, which may not have been opened yet.
    pub fn named(&self, name: &str) -> Result<&Arc<Database>> {
        self.all.iter().find(|it| it.name == normalized(name)).ok_or_else(|| {
            let known: Vec<_> = self.all.iter().map(|it| it.name.as_str()).collect();
            let message =
                format!("there is no database {}, only {}", quoted(name), known.join(", "));
            Error::invalid("database", message)
                .hint("ALGA_DATABASE_URL_EU adds one named eu, and so on")
        })
    }

    pub async fn opened(&self, name: &str) -> Result<Arc<Database>> {
        let database = self.named(name)?;
        self.blame(database, database.open().await).map(|()| database.clone())
    }

    /// Names the database in a failure, where there are several.
    pub fn blame<T>(&self, database: &Database, result: Result<T>) -> Result<T> {
        result.map_err(|error| match self.are_several() {
            true => error.at(format!("database {}", database.name)),
            false => error,
        })
    }

    /// Fails if none answers.
    pub async fn reachable(&self) -> Result<Reachable> {
        if !self.are_several() {
            return Ok(Reachable { databases: self.all.clone(), others: Unreachable::default() });
        }
        let answers = join_all(self.all.iter().map(|it| self.health_check(it))).await;
        let mut reachable = Reachable { databases: Vec::new(), others: Unreachable::default() };
        for (database, answer) in self.all.iter().zip(answers) {
            match self.blame(database, answer) {
                Ok(()) => reachable.databases.push(database.clone()),

                Err(error) => reachable.others.0.push(error),
            }
        }
        if reachable.databases.is_empty() {
            reachable.others.check_none()?;
        }
        Ok(reachable)
    }

    /// Whether the database has lately been found to hang.
    pub fn has_failed_health_check(&self, name: &str) -> bool {
        self.failed_health_check.contains_key(name)
    }

    /// Pings a database, and remembers if it does not answer in time.
    async fn health_check(&self, database: &Database) -> Result<()> {
        let has_just_failed = self.has_failed_health_check(&database.name);
        let timeout = if has_just_failed { BRIEF_HEALTH_CHECK } else { HEALTH_CHECK };
        let answer = tokio::time::timeout(timeout, database.ping()).await;
        if answer.is_ok() {
            self.failed_health_check.invalidate(&database.name);
        } else if !has_just_failed {
            self.failed_health_check.insert(database.name.clone(), ());
        }
        answer.unwrap_or_else(|_| Err(Error::internal("it did not answer in time")))
    }

    /// Succeeds while any database answers, since the host can then serve that one's tenants. But
    /// none may have a newer schema: its tenants' calls should go to a newer server.
    pub async fn ping_any(&self) -> Result<()> {
        // A slower ping goes on by itself, and the next caller learns what it found.
        let ping = |database: Arc<Database>| {
            let task = tokio::spawn(async move { database.ping().await });
            Box::pin(async {
                task.await.map_err(|it| Error::internal("the host failed").caused_by(it))?
            })
        };
        let answered = async {
            let ((), slower) = select_ok(self.all.iter().cloned().map(ping)).await?;
            let _ = tokio::time::timeout(BRIEF_HEALTH_CHECK, join_all(slower)).await;
            Ok(())
        };
        let answered = answered.await;
        self.all.iter().try_for_each(|it| self.blame(it, it.check_not_outgrown())).and(answered)
    }

    pub async fn close(&self) {
        join_all(self.all.iter().map(|it| it.close())).await;
    }
}
