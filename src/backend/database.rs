//! One database: its connections, and the queues in which storage calls share them.

use super::read::{expiry::Under, totals::Groups};
use super::tables::migrate::{SchemaChange, Versions};
use super::write::{Answer, Writer};
use super::{driver::Pools, gets::Gets, journal::Watcher, upkeep::cleanup::Cleaner};
use crate::model::Millis;
use crate::model::write::transaction::{Refusal, Transaction, Verdict};
use crate::model::{Key, Readable, Record, Result};
use crate::sync::Fresh;
use parking_lot::Mutex;
use std::ops::Range;
use std::{ops::Deref, sync::Arc, time::Duration};
use tokio::sync::OnceCell;

/// One of a host's databases. Gets and writes go through its queues; for all else it dereferences
/// to its [`Pools`].
pub struct Database {
    pub name: String,
    pools: Arc<Pools>,
    gets: Arc<Gets>,
    writer: Arc<Writer>,
    pub cleaner: Arc<Cleaner>,
    pub watcher: Arc<Watcher>,
    schema_change: SchemaChange,
    opened: OnceCell<()>,
    /// Pings that arrive together share one query.
    ping: Fresh<Result<Versions>>,
    last_versions: Mutex<Option<Versions>>,
}

impl Database {
    /// Reads the URL, and connects to nothing yet. `timeout` is that of storage calls.
    ///
    /// With [`SchemaChange::None`], a missing file or schema is an error for which
    /// the reason is `NoDatabase`.
    pub fn new(
        name: &str,
        url: &str,
        connections: usize,
        timeout: Duration,
        schema_change: SchemaChange,
    ) -> Result<Arc<Self>> {
        let pools = Arc::new(Pools::new(url, connections, timeout)?);
        let (cleaner, watcher) = (Cleaner::new(pools.clone()), Watcher::new(pools.clone()));
        let (gets, writer) =
            (Gets::new(pools.clone(), cleaner.clone()), Writer::new(pools.clone()));
        Ok(Arc::new(Self {
            name: name.to_owned(),
            pools,
            gets,
            writer,
            cleaner,
            watcher,
            schema_change,
            opened: OnceCell::new(),
            ping: Fresh::default(),
            last_versions: Mutex::default(),
        }))
    }

    /// Connects, and leaves the schema as it is.
    pub async fn connect(&self) -> Result<()> {
        self.prepare_file(self.schema_change != SchemaChange::None)?;
        self.pools.writer(self.timeout()).await.map(drop)
    }

    /// Connects and sees to it that the schema is up to date, unless that has succeeded before.
    pub async fn open(&self) -> Result<()> {
        let open = || {
            Box::pin(async {
                self.connect().await?;
                self.ensure_schema(self.note_versions().await?, self.schema_change).await
            })
        };
        self.opened.get_or_try_init(open).await.copied()
    }

    /// Succeeds while the database answers, with a schema that this host can use.
    pub async fn ping(&self) -> Result<()> {
        self.open().await?;
        let ask = async |_| Ok((self.note_versions().await, Duration::ZERO));
        self.ping.get(ask).await??.check_same()
    }

    async fn note_versions(&self) -> Result<Versions> {
        let versions = self.schema_versions().await?;
        *self.last_versions.lock() = Some(versions);
        Ok(versions)
    }

    /// Refuses if the schema was newer than this host knows, when the database last answered.
    pub fn check_not_outgrown(&self) -> Result<()> {
        self.last_versions.lock().map_or(Ok(()), Versions::check_known)
    }

    pub async fn get(&self, space: &Readable, keys: Vec<Key>) -> Result<Vec<Option<Record>>> {
        self.gets.get(space, keys).await
    }

    /// A page of a total's groups, and whether its namespace has masks. Expired records are removed first.
    pub async fn totals(
        &self,
        space: &Readable,
        keys: &Range<String>,
        limit: u64,
    ) -> Result<(Groups, bool)> {
        let (tenant, mut cutoff) = (space.store.tenant, None);
        loop {
            let mut reader = self.reader_for(tenant).await?;
            if let Some(found) =
                reader.live_groups(space, keys, limit, cutoff.unwrap_or(Millis(i64::MAX))).await?
            {
                return Ok(found);
            }
            // Or else a steady stream of them would keep this going for ever.
            cutoff = cutoff.or(Some(reader.now().await?));
            drop(reader);
            self.cleaner.queue_expired(tenant, Under::Namespace(space.scope)).await?;
        }
    }

    /// Commits a transaction, or refuses it.
    ///
    /// Expired records hold no quota, so a refusal does not stand while any are still counted. The
    /// caller alone waits for their removal; the tenant's other writes go on.
    pub async fn write(&self, mut transaction: Transaction) -> Verdict {
        let (tenant, mut first_tried) = (transaction.store.tenant, None);
        loop {
            match self.writer.submit(transaction, first_tried).await.map_err(Refusal::Whole)? {
                Answer::Final(verdict) => return verdict,
                Answer::RemoveExpired { transaction: again, under, as_of } => {
                    self.cleaner
                        .queue_expired(tenant, under)
                        .await
                        .map_err(|error| Refusal::Whole(error.retryable(true)))?;
                    (transaction, first_tried) = (again, Some(as_of));
                }
            }
        }
    }
}

impl Deref for Database {
    type Target = Pools;

    fn deref(&self) -> &Pools {
        &self.pools
    }
}
