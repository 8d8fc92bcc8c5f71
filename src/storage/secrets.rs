//! Who may see the values of a secret namespace, and their decryption for those who may.

use super::Permit;
use crate::model::file::FileRef;
use crate::model::write::transaction::{Outcome, Refusal, Transaction};
use crate::model::{ActorKind, Error, Readable, Record, Result, Space, limits::MIB};
use parking_lot::Mutex;
use std::{borrow::Cow, collections::HashSet};

/// Bounds the memory that they take, and the time that it takes to look for them.
const SEEN_BYTES: usize = 2 * MIB;

/// The values of secret namespaces that one invocation has read or sent, as JSON.
#[derive(Default)]
pub struct SeenSecrets(Mutex<(HashSet<String>, usize)>);

impl SeenSecrets {
    pub fn note(&self, json: &str) {
        let (values, bytes) = &mut *self.0.lock();
        if *bytes <= SEEN_BYTES && !values.contains(json) {
            *bytes += size_of::<String>() + json.len();
            values.extend((*bytes <= SEEN_BYTES).then(|| json.to_owned()));
        }
    }

    /// `None` if there were too many to keep.
    pub fn take(&self) -> Option<HashSet<String>> {
        let (values, bytes) = std::mem::take(&mut *self.0.lock());
        (bytes <= SEEN_BYTES).then_some(values)
    }
}

impl Permit {
    /// As [`Self::read`], for a call whose answer holds values, or depends on them.
    pub(super) fn read_values(&self, namespace: &str) -> Result<Readable> {
        use ActorKind::{Embedder, Guest, Runner};
        let space = self.read(namespace)?;
        if !space.is_secret() || matches!(self.caller, Guest | Runner | Embedder) {
            return Ok(space);
        }
        let message = format!(
            "namespace {namespace:?} is secret, so only the extension itself reads its values; \
             others can put, delete and list keys"
        );
        Err(Error::unauthorized(message).with("reason", "secret"))
    }

    /// Gives records that were read from the database the values that their caller gets.
    pub(super) fn reveal<'a>(
        &self,
        space: &Readable,
        records: impl IntoIterator<Item = &'a mut Record>,
    ) -> Result<()> {
        for Record { key, value, file, .. } in records {
            let Some(stored) = value else { continue };
            *file = FileRef::of(stored);
            if file.is_some() {
                *stored = space.reveal(key, stored)?.into_owned();
            } else if let Cow::Owned(plain) = space.reveal(key, stored)? {
                self.note_seen(space, &plain);
                *stored = plain;
            }
        }
        Ok(())
    }

    /// Notes a value that the caller has, if it is a secret.
    pub(super) fn note_seen(&self, space: &Space, json: &str) {
        if let Some(seen) = self.seen_secrets.as_ref().filter(|_| space.is_secret()) {
            seen.note(json);
        }
    }

    /// Writes, and notes the secrets that increments and patches answer with.
    pub(super) async fn submit(&self, transaction: Transaction) -> Result<Vec<Outcome>, Refusal> {
        let secret =
            transaction.mutations.iter().enumerate().filter(|(_, it)| it.space.is_secret());
        let secret: Vec<_> = secret.map(|(at, it)| (at, it.space.clone())).collect();
        let outcomes = self.database().write(transaction).await?;
        for (at, space) in secret {
            match outcomes.get(at) {
                Some(Outcome::Incremented(_, sum)) => self.note_seen(&space, &sum.to_string()),
                Some(Outcome::Patched(_, json)) => self.note_seen(&space, json),
                _ => {}
            }
        }
        Ok(outcomes)
    }
}
