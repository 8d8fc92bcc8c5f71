//! What an import has staged for one key. It is stored, so that any process can apply it.

use crate::model::write::ledger::Slot;
use crate::model::write::transaction::{Action, Mutation, Tombstone};
use crate::model::{Content, Error, Metadata, Millis, Receipt, Result, ScopeId};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// The staged keys of all changes sort before this.
pub(crate) const AFTER_CHANGES: &str = "a";

#[derive(Serialize, Deserialize)]
pub struct Change {
    pub namespace: String,
    pub key: String,
    pub state: State,
}

/// Values are as they are to be stored, so a secret is encrypted.
#[derive(Serialize, Deserialize)]
pub enum State {
    Record {
        revision: u64,
        expires_at: Option<Millis>,
        created_at: Millis,
        updated_at: Millis,
        value: String,
        metadata: String,
    },
    Tombstone {
        revision: u64,
        removed_at: Millis,
        held: Option<(String, String)>,
    },
    Deleted,
}

pub(crate) fn staged_key(namespace: ScopeId, key: &str) -> String {
    format!("{namespace}/{key}")
}

pub(crate) fn from_text<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        Error::internal("what an import has stored is unreadable").caused_by(error)
    })
}

impl Change {
    /// What the plan has made of a mutation's key, if it has changed it.
    pub(crate) fn of(mutation: &Mutation, slot: &Slot) -> Option<Self> {
        let state = match (&slot.record, &slot.tombstone) {
            _ if !slot.changed => return None,
            (Some(record), _) => {
                let Receipt { revision, expires_at, created_at, updated_at } = record.receipt;
                let Content { value, metadata } = record.content.clone()?;
                let metadata = metadata.text;
                State::Record { revision, expires_at, created_at, updated_at, value, metadata }
            }
            _ if matches!(mutation.action, Action::Delete) => State::Deleted,
            (None, gone) => {
                let Tombstone { revision, removed_at, held } = gone.clone()?;
                State::Tombstone { revision, removed_at, held }
            }
        };
        Some(Self { namespace: mutation.space.name.clone(), key: mutation.key.to_string(), state })
    }

    pub(crate) fn action(&self) -> Result<Action> {
        Ok(match self.state {
            State::Record {
                revision,
                expires_at,
                created_at,
                updated_at,
                ref value,
                ref metadata,
            } => {
                let metadata = Metadata::parse("metadata", Some(metadata))?;
                Action::Restore {
                    content: Content { value: value.clone(), metadata },
                    receipt: Receipt { revision, expires_at, created_at, updated_at },
                }
            }
            State::Tombstone { revision, removed_at, ref held } => {
                Action::Remember(Tombstone { revision, removed_at, held: held.clone() })
            }
            State::Deleted => Action::Delete,
        })
    }
}
