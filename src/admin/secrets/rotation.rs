//! Which key each secret is encrypted with, and moving them all to the newest.

use crate::admin::Admin;
use crate::backend::{OperatorAction, StoredValue, ValueTable};
use crate::model::secret::{Vault, key_id};
use crate::model::{ErrorCode, Readable, Result};
use serde_json::json;
use std::collections::BTreeSet;
use uuid::Uuid;

const UNREADABLE_NAMED: usize = 20;

/// The report of `secret status` and `secret rotate`: what the secrets need of this host's keys.
#[apply(crate::admin::report)]
pub struct KeyReport {
    /// Whether every value decrypts, and no database is unchecked.
    pub ok: bool,
    /// The databases whose secrets are counted.
    pub databases: Vec<String>,
    /// The databases that tenants have moved to and that this host does not know.
    pub unchecked: Vec<String>,
    /// This host's keys, in their order.
    pub keys: Vec<KeyUse>,
    /// How many values none of the keys decrypts.
    pub unreadable: u64,
    /// Up to 20 of those.
    pub first_unreadable: Vec<Unreadable>,
    /// How many values a rotation has encrypted anew.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reencrypted: Option<u64>,
}

/// What one key encrypts.
#[apply(crate::admin::report)]
pub struct KeyUse {
    /// In the list of keys, from 1.
    pub position: usize,
    /// Names the key, and tells nothing of it.
    pub id: String,
    /// How many values it encrypts.
    pub values: u64,
    /// The first key is always needed, since it encrypts. So is any while a database is unchecked.
    pub needed: bool,
}

/// A secret that none of this host's keys decrypts.
#[apply(crate::admin::report)]
pub struct Unreadable {
    /// The install's id.
    pub install_id: Uuid,
    /// The record's namespace.
    pub namespace: String,
    /// The record's key.
    pub key: String,
    /// Why it does not decrypt.
    pub problem: String,
}

impl Admin {
    /// Counts the secrets that each of this host's keys encrypts, and those that none decrypts.
    pub async fn secret_status(&self) -> Result<KeyReport> {
        let (spaces, unchecked) = self.secret_namespaces().await?;
        let unused = |(at, id): (usize, &str)| KeyUse {
            position: at + 1,
            id: id.to_owned(),
            values: 0,
            needed: at == 0 || !unchecked.is_empty(),
        };
        let keys = self.installs.keys().ids().enumerate().map(unused).collect();
        let mut report = KeyReport {
            ok: unchecked.is_empty(),
            databases: self.databases.all().iter().map(|it| it.name.clone()).collect(),
            unchecked,
            keys,
            unreadable: 0,
            first_unreadable: Vec::new(),
            reencrypted: None,
        };
        for space in spaces {
            for table in ValueTable::ALL {
                let mut page = self.read_page(&space, table, &StoredValue::default()).await?;
                while let Some(last) = page.last() {
                    page.iter().for_each(|value| report.count(&space, value));
                    page = self.read_page(&space, table, last).await?;
                }
            }
        }
        Ok(report)
    }

    /// Encrypts anew each secret that is under an older key, and then reports on the keys.
    ///
    /// Each piece commits by itself, so a run that is killed keeps what it has done. Values that
    /// do not decrypt stay as they are.
    pub async fn rotate_secrets(&self) -> Result<KeyReport> {
        self.installs.keys().require("rotating needs a key to encrypt with")?;
        let mut rotated = 0;
        for space in self.secret_namespaces().await?.0 {
            rotated += self.rotate_namespace(&space).await?;
        }
        for database in self.databases.reachable().await?.databases {
            database.empty_sqlite_log().await?;
        }
        Ok(KeyReport { reencrypted: Some(rotated), ..self.secret_status().await? })
    }

    async fn rotate_namespace(&self, space: &Readable) -> Result<u64> {
        let (Some(vault), mut rotated) = (&space.vault, 0) else { return Ok(0) };
        for table in ValueTable::ALL {
            let mut after = StoredValue::default();
            loop {
                let mut page = self.read_page(space, table, &after).await?;
                if !page.iter().all(|it| vault.has_newest_key(&it.stored)) {
                    // Read again under the lock, so that no write is overwritten with what it replaced.
                    let mut locked = self.databases.lock(space.store.tenant).await?;
                    page = locked.stored_values(space, table, &after).await?;
                    let renewed = renew(vault, &page)?;
                    if !renewed.is_empty() {
                        locked.replace_values(space, table, &renewed).await?;
                        if rotated == 0 {
                            let what = OperatorAction::new(
                                "secret.rotate",
                                json!({"keyId": vault.keys.ids().next()}),
                            );
                            locked
                                .journal(&self.actor, what.on(space.store).at(&*space.name, None))
                                .await?;
                        }
                    }
                    locked.commit_and_give_way().await?;
                    rotated += renewed.len() as u64;
                }
                let Some(last) = page.pop() else { break };
                after = last;
            }
        }
        Ok(rotated)
    }

    pub(in crate::admin) async fn read_page(
        &self,
        space: &Readable,
        table: ValueTable,
        after: &StoredValue,
    ) -> Result<Vec<StoredValue>> {
        self.databases.reader(space.store.tenant).await?.stored_values(space, table, after).await
    }

    /// Those in all of this host's databases, and the names of other databases that have tenants.
    async fn secret_namespaces(&self) -> Result<(Vec<Readable>, Vec<String>)> {
        // What an import has staged is encrypted too.
        self.finish_all_imports().await?;
        let (reachable, mut installs, mut spaces) =
            (self.databases.reachable().await?, BTreeSet::new(), Vec::new());
        reachable.others.check_none()?;
        let elsewhere = self.tenants_elsewhere().await?;
        for database in reachable.databases {
            let mut found = database.reader().await?.installs_with_secrets(None).await?;
            found.retain(|(store, _)| !elsewhere.contains_key(&store.tenant));
            installs.extend(found.into_iter().map(|(store, _)| store.install));
        }
        for id in installs {
            spaces.extend(self.secret_namespaces_of(id).await?);
        }
        Ok((spaces, BTreeSet::from_iter(elsewhere.into_values()).into_iter().collect()))
    }

    /// Those of an uninstalled install too, and those that an upgrade dropped or is still decrypting.
    pub(in crate::admin) async fn secret_namespaces_of(&self, id: Uuid) -> Result<Vec<Readable>> {
        let loaded = async { self.load(&mut self.reader_of(id).await?, id).await };
        let everything = match loaded.await {
            // A copy may have an install that is purged or upgraded where its tenant lives.
            Ok((install, _)) if install.row.successor.is_some() => return Ok(Vec::new()),
            Err(error) if error.code() == ErrorCode::NotFound => return Ok(Vec::new()),
            loaded => loaded?.0.grants.unrestricted(),
        };
        let secret = everything.iter().filter(|(it, _)| it.is_secret() || it.converting.is_some());
        secret.map(|(space, _)| everything.read(&space.name)).collect()
    }
}

/// The values of a page that decrypt with an older key, encrypted with the newest.
fn renew(vault: &Vault, page: &[StoredValue]) -> Result<Vec<StoredValue>> {
    let older = page.iter().filter(|it| !vault.has_newest_key(&it.stored));
    let readable = older.filter_map(|it| Some((it, vault.decrypt(&it.key, &it.stored).ok()?)));
    readable.map(|(it, plain)| Ok(it.with(vault.encrypt(&it.key, &plain)?))).collect()
}

impl KeyReport {
    fn count(&mut self, space: &Readable, StoredValue { key, stored, .. }: &StoredValue) {
        if let Err(error) = space.reveal(key, stored) {
            (self.ok, self.unreadable) = (false, self.unreadable + 1);
            if self.first_unreadable.len() < UNREADABLE_NAMED {
                self.first_unreadable.push(Unreadable {
                    install_id: space.store.install,
                    namespace: space.name.clone(),
                    key: key.clone(),
                    problem: error.to_string(),
                });
            }
        } else if let Some(used) = self.keys.iter_mut().find(|it| key_id(stored) == Some(&it.id)) {
            (used.values, used.needed) = (used.values + 1, true);
        }
    }
}
