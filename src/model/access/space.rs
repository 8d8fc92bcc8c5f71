//! A namespace, the store that it belongs to, and the form in which it keeps values.

use crate::model::file::{self, FileRef};
use crate::model::secret::{Vault, is_ciphertext};
use crate::model::{Error, KeyRule, Result, Schema, index::StoredIndex, text::quoted};
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, sync::Arc};
use uuid::Uuid;

/// Within a tenant, names something whose usage is counted: the tenant, a store or a namespace.
pub type ScopeId = i64;

/// Lower than every other id. Stored, and written as 0 in SQL.
pub const TENANT_SCOPE: ScopeId = 0;

/// An install and its store. The store holds the records, and outlives the id on an upgrade.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoreRef {
    pub tenant: Uuid,
    pub install: Uuid,
    pub scope: ScopeId,
}

/// Which of reading and writing are meant: asked for, granted or withheld.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub read: bool,
    pub write: bool,
}

impl Access {
    pub const ALL: Self = Self { read: true, write: true };

    pub fn without(self, other: Self) -> Self {
        Self { read: self.read && !other.read, write: self.write && !other.write }
    }

    pub fn names(self) -> Vec<&'static str> {
        [self.read.then_some("read"), self.write.then_some("write")].into_iter().flatten().collect()
    }
}

/// One namespace of one install.
#[derive(Debug)]
pub struct Space {
    pub store: StoreRef,
    /// The edition of the install that gave this its schema and its grants.
    pub edition: Uuid,
    pub scope: ScopeId,
    pub name: String,
    /// The keys that the contract's operations may write here. Wider ones can still be stored.
    pub keys: KeyRule,
    pub schema: Option<Arc<Schema>>,
    /// Whether it takes files, and nothing else.
    pub holds_files: bool,
    /// Those that are ready.
    pub indexes: Vec<StoredIndex>,
    /// The namespace's [version](crate::model::Scope::version) when it had these indexes.
    pub version: i64,
    /// Set if the namespace is secret.
    pub vault: Option<Vault>,
    /// Set while an upgrade's values are being encrypted or decrypted, so that both forms are stored.
    /// It opens those that are encrypted.
    pub converting: Option<Vault>,
}

/// An install's right to one namespace. It keeps both halves, so that a refusal can say which is lacking.
#[derive(Clone, Copy, Debug)]
pub struct Grant {
    /// What the manifest asks for; nothing if an upgrade has dropped the namespace.
    pub asked: Option<Access>,
    /// What the operator has revoked.
    pub withheld: Access,
}

impl Grant {
    pub const FULL: Self =
        Self { asked: Some(Access::ALL), withheld: Access { read: false, write: false } };

    pub(super) fn access(self) -> Access {
        self.asked.unwrap_or_default().without(self.withheld)
    }
}

impl Space {
    pub fn is_secret(&self) -> bool {
        self.vault.is_some()
    }

    /// Puts a value into the form that is stored. One that an export brought encrypted has it already.
    pub fn conceal(&self, key: &str, value: &mut String) -> Result<()> {
        if self.is_secret() && FileRef::of(value).is_some() {
            return Err(Error::invalid(
                "value",
                format!("namespace {:?} is secret, so it holds no files", self.name),
            ));
        }
        if let Some(vault) = self.vault.as_ref().filter(|_| !is_ciphertext(value)) {
            *value = vault.encrypt(key, value)?;
        }
        Ok(())
    }

    /// The JSON that a stored value stands for.
    pub fn reveal<'a>(&self, key: &str, stored: &'a str) -> Result<Cow<'a, str>> {
        self.check_form(key, stored)?;
        match (&self.converting, &self.vault) {
            (Some(vault), _) if is_ciphertext(stored) => {
                vault.check_has_key(key, stored)?;
                // Its form cannot show that a later upgrade has encrypted it under another binding.
                vault.decrypt(key, stored).map(Cow::Owned).map_err(Error::into_outdated)
            }
            (None, Some(vault)) => vault.decrypt(key, stored).map(Cow::Owned),
            _ => Ok(file::json_of(stored).into()),
        }
    }

    /// What is to replace a stored value that still has the form from before an upgrade.
    pub fn convert(&self, key: &str, stored: &str) -> Result<Option<String>> {
        if is_ciphertext(stored) == self.is_secret() {
            return Ok(None);
        }
        let mut value = self.reveal(key, stored)?.into_owned();
        self.conceal(key, &mut value).map(|()| Some(value))
    }

    /// Refuses a stored value that is encrypted if the namespace is not secret, or the reverse.
    ///
    /// Short of damage, that shows an upgrade which this copy of the install has not heard of.
    fn check_form(&self, key: &str, stored: &str) -> Result<()> {
        let what = match (is_ciphertext(stored), self.is_secret()) {
            _ if self.converting.is_some() => return Ok(()),
            (true, false) => "is encrypted, but its namespace is not secret",
            (false, true) => "is not encrypted, but its namespace is secret",
            _ => return Ok(()),
        };
        let error = Error::internal(format!("the record under key {} {what}", quoted(key)));
        Err(error.hint("the install has been upgraded, or the record is damaged").into_outdated())
    }
}
