//! One database: its connections, and the queues in which storage calls share them.

use super::{
    cleanup::Cleaner,
    driver::Pools,
    gets::Gets,
    write::{Answer, Writer},
};
use crate::model::{
    Error, Key, Readable, Record, Result,
    transaction::{Refusal, Transaction, Verdict},
};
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
    may_create: bool,
    opened: OnceCell<()>,
}

impl Database {
    /// Reads the URL, and connects to nothing yet. `patience` is that of storage calls.
    ///
    /// Unless it `may_create` them, a missing file or schema is an error for which
    /// [`Error::is_no_database`] holds.
    pub fn new(
        name: &str,
        url: &str,
        connections: usize,
        patience: Duration,
        may_create: bool,
    ) -> Result<Arc<Self>> {
        let pools = Arc::new(Pools::new(url, connections, patience)?);
        let cleaner = Cleaner::new(pools.clone());
        let (gets, writer) =
            (Gets::new(pools.clone(), cleaner.clone()), Writer::new(pools.clone()));
        let (name, opened) = (name.to_owned(), OnceCell::new());
        Ok(Arc::new(Self { name, pools, gets, writer, cleaner, may_create, opened }))
    }

    /// Connects, and leaves the schema as it is.
    pub async fn connect(&self) -> Result<()> {
        self.prepare_file(self.may_create)?;
        self.pools.writer(self.patience()).await.map(drop)
    }

    /// Connects and brings the schema up to date, unless that has succeeded before.
    pub async fn open(&self) -> Result<()> {
        let open = || {
            Box::pin(async {
                self.connect().await?;
                if !self.may_create && !self.has_schema().await? {
                    self.close().await;
                    return Err(Error::no_database("the database has no tables of alga-host"));
                }
                self.ensure_schema().await
            })
        };
        self.opened.get_or_try_init(open).await.copied()
    }

    pub async fn get(&self, space: &Readable, keys: Vec<Key>) -> Result<Vec<Option<Record>>> {
        self.gets.get(space, keys).await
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
                        .map_err(|error| Refusal::Whole(error.with("retryable", true)))?;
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
