//! The life of an import. It holds the tenant's lock a piece at a time, and never while it reads.
//!
//! Nobody sees what it has read until one commit, so it is all or nothing. Its row outlives a process
//! that is killed, and tells whoever finds it whether to apply the rest or to erase it.

use crate::admin::{Admin, drop_unused_components, tenants::disown_all};
use crate::backend::{Database, ImportPhase, ImportRow, Locked, Subject};
use crate::model::{Error, Millis, Result, access::TENANT_SCOPE};
use std::{sync::Arc, time::Duration};
use tokio::time::{Instant, sleep};
use uuid::Uuid;

/// The tenant's writers wait for a piece, which ends at whichever of these comes first.
pub(crate) const PIECE_RECORDS: usize = 500;
pub(crate) const PIECE_BYTES: usize = 2 << 20;
/// An import that has read nothing for this long is taken to have been killed.
const LONGEST_PAUSE_MS: i64 = 3_600_000;
/// So is a committed one that has applied nothing for this long. A mistake only gives it a helper.
const LONGEST_PIECE: Duration = Duration::from_secs(2);
/// How long a sweeper leaves such an import partly applied.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// An import that this process has begun.
#[derive(Clone)]
pub(super) struct Job<'a> {
    pub admin: &'a Admin,
    pub database: Arc<Database>,
    pub tenant: Uuid,
    pub id: i64,
}

impl Job<'_> {
    /// Takes the lock for one piece.
    pub(crate) async fn lock(&self) -> Result<Locked> {
        let mut locked = self.admin.lock_after_imports(self.tenant).await?;
        if locked.touch_import(self.id).await? {
            return Ok(locked);
        }
        let message = "the import was given up: its input paused for an hour, or another command \
                       has purged, moved or created what it was for";
        Err(Error::internal(message))
    }

    /// Erases whatever has not been committed.
    pub(crate) async fn end(&self) {
        if let Err(error) = erase_import(&self.database, self.tenant, self.id).await {
            tracing::warn!(
                cause = error.cause(),
                "the sweeper will erase what the import has left"
            );
        }
    }
}

impl Admin {
    /// Locks a tenant at a moment when no import of it is partly applied.
    pub(super) async fn lock_after_imports(&self, tenant: Uuid) -> Result<Locked> {
        loop {
            let mut locked = self.databases.lock(tenant).await?;
            let Some(import) = locked.committed_import(tenant).await? else { return Ok(locked) };
            let superseded = Box::pin(self.apply_piece(&mut locked, &import)).await?.len();
            locked.commit_and_give_way().await?;
            if superseded > 0 {
                tracing::warn!(%tenant, "{superseded} imported records gave way to later changes");
            }
        }
    }

    /// Applies the rest of the tenant's committed import, and erases those that are over.
    pub(in crate::admin) async fn finish_imports(&self, tenant: Uuid) -> Result<()> {
        let database = self.databases.of(tenant).await?;
        self.finish_some(&database, |import, _| import.tenant == tenant).await
    }

    /// As [`Self::finish_imports`], for every tenant.
    pub(in crate::admin) async fn finish_all_imports(&self) -> Result<()> {
        for database in self.databases.reachable().await?.databases {
            self.finish_some(&database, |_, _| true).await?;
        }
        Ok(())
    }

    /// Finishes a database's imports whose process seems to have ended, until dropped.
    pub(in crate::admin) async fn keep_finishing_imports(
        &self,
        database: &Database,
        interval: Duration,
    ) {
        let has_stalled = |import: &ImportRow, now: Millis| {
            Duration::from_millis(import.touched_at.0.abs_diff(now.0)) > LONGEST_PIECE
        };
        loop {
            sleep(interval.min(LONGEST_WAIT)).await;
            if database.open().await.is_ok()
                && let Err(error) = self.finish_some(database, has_stalled).await
            {
                tracing::warn!(%error, cause = error.cause(), "finishing an import failed");
            }
        }
    }

    async fn finish_some(
        &self,
        database: &Database,
        is_meant: impl Fn(&ImportRow, Millis) -> bool,
    ) -> Result<()> {
        let (imports, mut outcome) = (database.reader().await?.imports().await?, Ok(()));
        for import in imports {
            let now = database.reader().await?.now().await?;
            let finish = async {
                match import.phase {
                    ImportPhase::Reading if now < import.touched_at.plus(LONGEST_PAUSE_MS) => {
                        return Ok(());
                    }
                    ImportPhase::Committed => {
                        // It is part of an old copy, which `tenant recover` may yet make the served one.
                        if self.databases.of(import.tenant).await?.name != database.name {
                            return Ok(());
                        }
                        self.lock_after_imports(import.tenant).await?.commit().await?
                    }
                    ImportPhase::Reading | ImportPhase::Discarded => {}
                }
                erase_import(database, import.tenant, import.id).await
            };
            if is_meant(&import, now) {
                outcome = outcome.and(Box::pin(finish).await);
            }
        }
        outcome
    }

    /// Keeps a command from seeing half of an import that was killed. One that is alive is left alone.
    /// A failure here is no reason to refuse the command, which may be the one that mends it.
    pub(in crate::admin) async fn finish_stalled_import(&self, subject: Subject) {
        let finish = async {
            let Ok(Some(home)) = self.databases.find(subject).await else { return Ok(()) };
            let look = async || home.database.reader().await?.committed_import(home.tenant).await;
            let (Ok(Some(first)), started) = (look().await, Instant::now()) else { return Ok(()) };
            while started.elapsed() < LONGEST_PIECE {
                sleep(LONGEST_PIECE / 40).await;
                if look().await?.as_ref() != Some(&first) {
                    return Ok(());
                }
            }
            self.finish_imports(home.tenant).await
        };
        if let Err(error) = Box::pin(finish).await {
            tracing::warn!(cause = error.cause(), "an import is only partly applied: {error}");
        }
    }

    /// Frees the id of a tenant that an import has not finished creating.
    pub(in crate::admin) async fn discard_unfinished_tenant(&self, tenant: Uuid) -> Result<()> {
        for database in self.databases.reachable().await?.databases {
            let imports = database.reader().await?.imports().await?;
            for import in
                imports.iter().filter(|it| (it.tenant, it.store) == (tenant, TENANT_SCOPE))
            {
                Box::pin(erase_import(&database, tenant, import.id)).await?;
            }
        }
        Ok(())
    }
}

/// Erases an import with what it has staged or created, unless it is committed.
async fn erase_import(database: &Database, tenant: Uuid, id: i64) -> Result<()> {
    let mut after = String::new();
    let store = loop {
        let mut locked = database.lock_catalog().await?;
        let Some(store) = locked.discard_import(id, ImportPhase::Reading).await? else {
            return locked.commit().await;
        };
        let last = locked.take_staged(id, (&after, "~"), PIECE_RECORDS).await?.pop_last();
        if last.is_none() && store != TENANT_SCOPE {
            locked.remove_import(id).await?;
        }
        locked.commit_and_give_way().await?;
        let Some((key, _)) = last else { break store };
        after = key;
    };
    if store != TENANT_SCOPE {
        return Ok(());
    }
    let mut reader = database.snapshot().await?;
    // In one snapshot, since the id is free for another tenant as soon as the import is gone.
    let (installs, imports) = (reader.installs(Some(tenant)).await?, reader.imports().await?);
    reader.commit().await?;
    if imports.iter().any(|it| it.id == id) {
        disown_all(database, &installs, true).await?;
        database.erase_disowned(tenant).await?;
    }
    let mut locked = database.lock_copy(tenant).await?;
    if locked.remove_import(id).await? {
        locked.erase_tenant().await?;
    }
    locked.commit().await?;
    drop_unused_components(database).await;
    Ok(())
}
