//! Takes over the rows that the platform keeps in its own database, one install at a time.

mod copy;
mod history;
mod report;

pub use report::{Counts, Notice, Outcome, TakenOver};

use crate::admin::{Admin, check_not_retired};
use crate::backend::{InstallState, PlatformDatabase, RowGroup};
use crate::model::{Error, ErrorCode, Result};
use history::last_takeover;
use report::Reporter;
use std::collections::BTreeSet;
use uuid::Uuid;

/// The options of a takeover, and whom it tells of its progress.
pub struct Takeover<'a> {
    /// `None` for all that the source has.
    pub installs: Option<&'a [Uuid]>,
    /// Stages everything, and discards it.
    pub dry_run: bool,
    /// Deletes what an earlier takeover brought and the source no longer has.
    pub prune: bool,
    /// Told how many of how many rows have been read.
    pub progress: &'a (dyn Fn(u64, u64) + Sync),
    /// Told of each row that is left, and each record that is gone from the source, as it is found.
    pub notify: &'a (dyn Fn(&Notice) + Sync),
}

impl Admin {
    /// Each install is all or nothing. If one fails, those before it stay taken over.
    pub(crate) async fn take_over(
        &self,
        url: &str,
        takeover: &Takeover<'_>,
    ) -> Result<Vec<TakenOver>> {
        let source = PlatformDatabase::new(url)?;
        let groups = match takeover.installs {
            Some(installs) => self.groups_of(&source, installs).await?,
            None => self.all_groups(&source).await?,
        };
        let mut reporter = Reporter::new(takeover, groups.iter().map(|it| it.rows).sum());
        for group in groups {
            reporter.begin(group);
            self.take_group(&source, group, takeover, &mut reporter).await.map_err(|error| {
                let error = error.at(format!("install {}", group.install));
                error.hint("run it again, which repeats nothing that is done")
            })?;
        }
        source.close().await;
        Ok(reporter.finish())
    }

    async fn groups_of(&self, source: &PlatformDatabase, ids: &[Uuid]) -> Result<Vec<RowGroup>> {
        let mut groups = Vec::new();
        for &install in BTreeSet::from_iter(ids) {
            let tenant = self.row(install).await?.store.tenant;
            let found = source.groups(Some(install)).await?;
            if found.iter().all(|it| it.tenant != tenant) {
                groups.push(RowGroup { tenant, install, rows: 0 });
            }
            groups.extend(found);
        }
        Ok(groups)
    }

    /// An install whose last row has been deleted at the source has an empty group.
    async fn all_groups(&self, source: &PlatformDatabase) -> Result<Vec<RowGroup>> {
        let mut groups = source.groups(None).await?;
        let found: BTreeSet<_> = groups.iter().map(|it| (it.tenant, it.install)).collect();
        for row in self.install_rows(None).await?.whole()? {
            let (tenant, install) = (row.store.tenant, row.store.install);
            if !found.contains(&(tenant, install))
                && last_takeover(&mut self.reader_of(install).await?, row.store)
                    .await?
                    .is_some_and(|it| it.install == Some(install))
            {
                groups.push(RowGroup { tenant, install, rows: 0 });
            }
        }
        Ok(groups)
    }

    async fn take_group(
        &self,
        source: &PlatformDatabase,
        group: RowGroup,
        takeover: &Takeover<'_>,
        reporter: &mut Reporter<'_>,
    ) -> Result<()> {
        let obstacle = self.obstacle(group).await?;
        let mut rows = source.rows(group).await?;
        match obstacle {
            None => {
                Box::pin(self.copy_install(group.install, &mut rows, takeover, reporter)).await?
            }
            Some(why) => {
                let now =
                    self.databases.reachable().await?.databases[0].reader().await?.now().await?;
                while let page @ [_, ..] = &rows.next_page().await?[..] {
                    for row in page {
                        let outcome = match row.expires_at {
                            Some(at) if at <= now => Outcome::Expired,
                            _ => Outcome::Refused(why.clone()),
                        };
                        reporter.row(&row.namespace, &row.key, outcome);
                    }
                }
            }
        }
        rows.finish().await
    }

    /// Why no row of a group can be taken, if none can.
    async fn obstacle(&self, group: RowGroup) -> Result<Option<Error>> {
        let row = match self.row(group.install).await {
            Err(error) if error.code() == ErrorCode::NotFound => {
                let advice = "unless the platform has removed it, install it with --id";
                return Ok(Some(error.hint(advice)));
            }
            row => row?,
        };
        Ok(if row.store.tenant != group.tenant {
            let (theirs, ours) = (group.tenant, row.store.tenant);
            let why = format!("the row's tenant is {theirs}, and the install's is {ours}");
            Some(Error::invalid("tenant", why))
        } else if row.state == InstallState::Uninstalled {
            let why = Error::invalid("install", "the install is uninstalled");
            Some(why.hint("`alga-host restore` brings it back"))
        } else {
            check_not_retired(&row).err()
        })
    }
}
