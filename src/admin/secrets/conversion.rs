//! Encrypting the values of a namespace that an upgrade has made secret, or decrypting them.
//!
//! The upgrade's transaction only lists the namespace in [`Definition::converting`]. From then on
//! writes store the new form and reads take both, while the rest is converted a piece at a time.
//! The list outlives a process that is killed, and any number of processes may work on it.

use crate::admin::Admin;
use crate::backend::{Database, Locked, StoredValue, ValueTable};
use crate::installs::{Definition, Install};
use crate::model::{Error, ErrorCode, Readable, Result, StoreRef};
use std::{collections::VecDeque, time::Duration};
use uuid::Uuid;

/// The values that are left of one table: those after one.
type Rest = (Readable, ValueTable, StoredValue);

impl Admin {
    /// Refuses to make a namespace plain unless this host decrypts all of it, since the upgrade is
    /// not undone once the values are being converted. It takes no lock.
    pub(in crate::admin) async fn check_decrypts(
        &self,
        old: &Install,
        new: &Definition,
    ) -> Result<()> {
        let everything = old.grants.unrestricted();
        let is_plain = |name| new.namespaces.contains_key(name) && !new.secrets.contains_key(name);
        for (space, _) in old.grants.iter().filter(|(it, _)| it.is_secret() && is_plain(&it.name)) {
            let space = everything.read(&space.name)?;
            for table in ValueTable::ALL {
                let mut page = self.read_page(&space, table, &StoredValue::default()).await?;
                while let Some(last) = page.last() {
                    for StoredValue { key, stored, .. } in &page {
                        space.reveal(key, stored).map_err(within(&space))?;
                    }
                    page = self.read_page(&space, table, last).await?;
                }
            }
        }
        Ok(())
    }

    /// Lists in `new` the namespaces that it makes secret or plain, and that hold any value.
    pub(in crate::admin) async fn begin_conversion(
        &self,
        locked: &mut Locked,
        old: &Install,
        new: &mut Definition,
    ) -> Result<()> {
        let (everything, keys) = (old.grants.unrestricted(), self.installs.keys());
        for (space, _) in everything.iter() {
            let (name, space) = (&space.name, everything.read(&space.name)?);
            let binding = match (&space.vault, new.secrets.get(name)) {
                (Some(vault), None) => vault.binding,
                (None, Some(binding)) => *binding,
                _ => continue,
            };
            if locked.has_files(&space).await? {
                let error = Error::invalid(
                    "manifest",
                    format!("namespace {name:?} holds files, so it cannot become secret"),
                );
                return Err(error.hint("delete them, and erase their history"));
            }
            for table in ValueTable::ALL {
                if !locked.stored_values(&space, table, &StoredValue::default()).await?.is_empty() {
                    keys.require(format_args!("namespace {name:?} has values to convert"))?;
                    new.converting.insert(name.clone(), binding);
                    // A move must not switch before it has finished the conversion.
                    locked.bypass_journal().await?;
                    break;
                }
            }
        }
        Ok(())
    }

    /// As [`Self::lock_install`], after converting whatever an upgrade has left to convert.
    pub(in crate::admin) async fn lock_converted(
        &self,
        id: Uuid,
    ) -> Result<(Locked, Install, Definition)> {
        let (mut begun, mut rest) = (None, VecDeque::new());
        loop {
            let (mut locked, install, mut definition) = Box::pin(self.lock_install(id)).await?;
            if definition.converting.is_empty() {
                return Ok((locked, install, definition));
            }
            // Others may have finished it and begun the next. A binding is converted once each way.
            let conversion = Some((definition.converting.clone(), definition.secrets.clone()));
            if begun != conversion {
                (begun, rest) = (conversion, all_of(&install)?);
            }
            if let Some(first) = rest.pop_front() {
                let left = convert_piece(&mut locked, first).await?;
                left.into_iter().for_each(|it| rest.push_front(it));
                locked.commit_and_give_way().await?;
                continue;
            }
            let converted = std::mem::take(&mut definition.converting);
            if converted.keys().any(|name| definition.secrets.contains_key(name)) {
                locked.ask_for_wipe().await?;
            }
            locked.update_install(&install.row, Some(&definition.to_text())).await?;
            self.commit_change(locked, id).await?;
        }
    }

    pub(in crate::admin) async fn finish_conversion(&self, id: Uuid) -> Result<()> {
        match Box::pin(self.lock_converted(id)).await {
            Ok((locked, ..)) => locked.commit().await,
            // Nothing is left to do after a further upgrade, or a purge.
            Err(error) => match self.row(id).await {
                Ok(row) if row.successor.is_some() => Ok(()),
                Err(gone) if gone.code() == ErrorCode::NotFound => Ok(()),
                _ => Err(error),
            },
        }
    }

    /// One install's failure is reported once the others are done.
    pub(in crate::admin) async fn finish_conversions(
        &self,
        database: &Database,
        is_meant: impl Fn(&StoreRef) -> bool,
    ) -> Result<()> {
        let mut stores = database.reader().await?.converting_installs().await?;
        stores.retain(is_meant);
        let mut outcome = Ok(());
        for StoreRef { install, .. } in stores {
            let finished = Box::pin(self.finish_conversion(install)).await;
            let place = format!("converting the values of install {install}");
            outcome = outcome.and(finished.map_err(|error| error.at(place)));
        }
        outcome
    }

    /// Finishes the conversions of upgrades that were killed, until dropped. One that is alive only
    /// gets a helper.
    pub(in crate::admin) async fn keep_converting(&self, database: &Database, interval: Duration) {
        loop {
            if database.open().await.is_ok()
                && let Err(error) = self.finish_conversions(database, |_| true).await
            {
                tracing::warn!(%error, cause = error.cause(), "finishing an upgrade failed");
            }
            tokio::time::sleep(interval).await;
        }
    }
}

fn all_of(install: &Install) -> Result<VecDeque<Rest>> {
    let (everything, mut all) = (install.grants.unrestricted(), VecDeque::new());
    for (space, _) in everything.iter().filter(|(it, _)| it.converting.is_some()) {
        let space = everything.read(&space.name)?;
        all.extend(ValueTable::ALL.map(|table| (space.clone(), table, StoredValue::default())));
    }
    Ok(all)
}

/// Converts the next values, and gives what is left of their table.
async fn convert_piece(locked: &mut Locked, (space, table, after): Rest) -> Result<Option<Rest>> {
    let (mut page, mut converted) =
        (locked.stored_values(&space, table, &after).await?, Vec::new());
    for old in &page {
        let value = space.convert(&old.key, &old.stored).map_err(within(&space))?;
        converted.extend(value.map(|value| old.with(value)));
    }
    if !converted.is_empty() {
        locked.replace_values(&space, table, &converted).await?;
    }
    Ok(page.pop().map(|last| (space, table, last)))
}

fn within(space: &Readable) -> impl Fn(Error) -> Error {
    |error| error.at(format!("namespace {:?}", space.name))
}
