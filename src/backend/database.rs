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

pub struct Database {
    pools: Arc<Pools>,
    gets: Arc<Gets>,
    writer: Arc<Writer>,
    pub cleaner: Arc<Cleaner>,
}

impl Database {
    /// Connects, and leaves the schema as it is. `patience` is that of storage calls.
    pub async fn connect(url: &str, connections: usize, patience: Duration) -> Result<Arc<Self>> {
        let pools = Arc::new(Pools::new(url, connections, patience)?);
        pools.writer(patience).await?;
        let cleaner = Cleaner::new(pools.clone());
        let (gets, writer) =
            (Gets::new(pools.clone(), cleaner.clone()), Writer::new(pools.clone()));
        Ok(Arc::new(Self { pools, gets, writer, cleaner }))
    }

    /// Connects, and brings the schema up to date. Unless it `may_create` them, a missing file or
    /// schema is an error for which [`Error::is_no_database`] holds.
    pub async fn open(
        url: &str,
        connections: usize,
        patience: Duration,
        may_create: bool,
    ) -> Result<Arc<Self>> {
        if !may_create && let Some(file) = Pools::missing_file(url)? {
            return Err(Error::no_database(format!("there is no database {}", file.display())));
        }
        let database = Self::connect(url, connections, patience).await?;
        if !may_create && !database.has_schema().await? {
            database.close().await;
            return Err(Error::no_database("the database has no tables of alga-host"));
        }
        database.ensure_schema().await?;
        Ok(database)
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
