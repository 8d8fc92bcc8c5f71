//! Turns a file's lines into writes, with every check that needs no database.

use super::ImportOptions;
use super::encrypted::{ImportedValue, Undecryptable};
use super::format::{Encrypted, Held, Kind, RecordLine, TombstoneLine};
use super::plain::{Expiry, PlainLine, PlainRecord};
use super::source::{SourceLine, misplaced};
use crate::model::write::transaction::{Action, Mode, Mutation, Tombstone, Transaction};
use crate::model::{
    Actor, Content, Error, Grants, Guard, Key, Metadata, Millis, Receipt, Result, Writable,
    text::quoted,
};
use crate::storage::Edit;

/// JavaScript's largest exact integer; it also leaves room for any number of later writes.
const MAX_REVISION: u64 = (1 << 53) - 1;

pub(super) struct LineReader {
    pub writer: Actor,
    pub now: Millis,
    /// Skips schemas, which data that was valid where it came from may now fail, and secrets that
    /// do not decrypt.
    pub force: bool,
    /// How many plain records were left out, since their time had passed.
    pub expired: u64,
    pub undecryptable: Vec<Undecryptable>,
}

pub(super) fn writable(everything: &Grants, namespace: &str) -> Result<Writable> {
    if let Some((_, own)) = everything.own(namespace) {
        return Ok(own);
    }
    if everything.opens_on_first_use() {
        return everything.write(namespace);
    }
    let undeclared = |_| {
        Error::invalid("namespace", format!("the install has no namespace {}", quoted(namespace)))
    };
    everything.write(namespace).map_err(undeclared)
}

/// A transaction of one write, without a guard.
pub(super) fn transaction(
    writer: &Actor,
    space: Writable,
    key: Key,
    action: Action,
    mode: Mode,
) -> Transaction {
    let (store, actor) = (space.store, writer.clone());
    let mutations = vec![Mutation { index: 0, space, key, guard: Guard::from(None), action }];
    Transaction { store, actor, checks: Vec::new(), mutations, jobs: None, mode }
}

pub(super) fn checked_revision(revision: u64) -> Result<u64> {
    let valid = Some(revision).filter(|revision| (1..=MAX_REVISION).contains(revision));
    valid.ok_or_else(|| {
        Error::invalid("revision", format!("revision must be from 1 to {MAX_REVISION}"))
    })
}

fn held_content(space: &Writable, key: &str, held: Held) -> Result<(String, String)> {
    let value = ImportedValue::read(space, key, held.value.as_ref(), held.encrypted.as_ref())?;
    Ok((value.into_string(), Metadata::parse("metadata", Some(&held.metadata.0))?.text))
}

impl LineReader {
    pub(crate) fn new(writer: Actor, now: Millis, force: bool) -> Self {
        Self { writer, now, force, expired: 0, undecryptable: Vec::new() }
    }

    pub(crate) async fn read(
        &mut self,
        everything: &Grants,
        plain: &ImportOptions,
        line: &SourceLine,
    ) -> Result<Transaction> {
        let mut guard = None;
        let (space, key, action) = match line.kind {
            None => {
                let record = line.parse::<PlainLine>()?.read(plain)?;
                let (space, key) = (writable(everything, &record.namespace)?, record.key.clone());
                // Unlike a line of an export, this is a new write.
                space.keys.key(key.clone())?;
                guard = record.guard;
                let action = self.put(&space, record).await?;
                (space, key, action)
            }
            Some(Kind::Record) => {
                let record: RecordLine = line.parse()?;
                let space = writable(everything, &record.namespace)?;
                let action = self.restore(&space, &record).await?;
                (space, record.key, action)
            }
            Some(Kind::Tombstone) => {
                let TombstoneLine { namespace, key, revision, removed_at, held } = line.parse()?;
                let space = writable(everything, &namespace)?;
                let held = held.filter(|it| !self.leaves_out(&space, &key, it.encrypted.as_ref()));
                let held = held.map(|held| held_content(&space, &key, held)).transpose()?;
                let tombstone =
                    Tombstone { revision: checked_revision(revision)?, removed_at, held };
                (space, key, Action::Remember(tombstone))
            }
            Some(_) => return Err(misplaced("a line of this type does not belong here")),
        };
        let mut transaction =
            transaction(&self.writer, space, Key::new(key)?, action, Mode::Import);
        transaction.mutations[0].guard = guard.into();
        Ok(transaction)
    }

    /// Whether this is a secret that a forced import goes on without.
    fn leaves_out(&mut self, space: &Writable, key: &str, encrypted: Option<&Encrypted>) -> bool {
        let found =
            encrypted.filter(|_| self.force).and_then(|it| Undecryptable::find(space, key, it));
        found.map(|it| self.undecryptable.push(it)).is_some()
    }

    async fn put(&mut self, space: &Writable, record: PlainRecord) -> Result<Action> {
        let (ttl_seconds, expires_at) = match record.expiry {
            Expiry::Never => (None, None),
            Expiry::AfterSeconds(seconds) => (Some(seconds), None),
            Expiry::At(time) => (None, Some(time)),
        };
        let receipt =
            Receipt { revision: 1, expires_at, created_at: self.now, updated_at: self.now };
        if receipt.expired(self.now) {
            self.expired += 1;
            // Every key is past revision 0, so this writes nothing; but a guard is still tested.
            return Ok(Action::Remember(Tombstone {
                revision: 0,
                removed_at: self.now,
                held: None,
            }));
        }
        let (value, metadata) = (record.value.0, record.metadata.map(|it| it.0));
        let schema = space.schema.as_ref().filter(|_| !self.force);
        Ok(match (Edit::Put { value, metadata, ttl_seconds }).check(schema).await? {
            // A put counts its lifetime from when it is applied, and this must end at a given time.
            // Among files it stays a put, which is refused.
            Action::Put { content, .. } if expires_at.is_some() && !space.holds_files => {
                Action::Restore { content, receipt }
            }
            put => put,
        })
    }

    pub(crate) async fn restore(&mut self, space: &Writable, line: &RecordLine) -> Result<Action> {
        if self.leaves_out(space, &line.key, line.encrypted.as_ref()) {
            // The key's revisions still go on from this one.
            let revision = checked_revision(line.revision)?;
            return Ok(Action::Remember(Tombstone { revision, removed_at: self.now, held: None }));
        }
        let value =
            ImportedValue::read(space, &line.key, line.value.as_ref(), line.encrypted.as_ref())?;
        let metadata = Metadata::parse("metadata", Some(&line.metadata.0))?;
        let RecordLine { ttl_expires_at: expires_at, created_at, updated_at, .. } = *line;
        let receipt = Receipt {
            revision: checked_revision(line.revision)?,
            expires_at,
            created_at,
            updated_at,
        };
        if let Some(removed_at) = expires_at.filter(|_| receipt.expired(self.now)) {
            let held = Some((value.into_string(), metadata.text));
            return Ok(Action::Remember(Tombstone {
                revision: receipt.revision,
                removed_at,
                held,
            }));
        }
        if let Some(schema) = space.schema.as_ref().filter(|_| !self.force) {
            schema.check_restored(&value.plain).await?;
        }
        Ok(Action::Restore { content: Content { value: value.into_string(), metadata }, receipt })
    }
}
