//! Reads records in through the write path, in one transaction: a bad line changes nothing.

use super::{
    encrypted::ImportedValue,
    format::{Extent, FloorLine, Held, Kind, RecordLine, TombstoneLine},
    import_unique::Claims,
    objects::{LineNumber, at_line},
    plain::{Expiry, PlainLine, PlainOptions, PlainRecord},
    source::{Source, SourceLine, misplaced},
};
use crate::{
    backend::{Locked, Under, Wanted},
    model::{
        Actor, ActorKind, Content, Error, Grants, Key, Metadata, Millis, Receipt, Result, ScopeId,
        Writable,
        plan::plan,
        quota::NetEffect,
        text::quoted,
        transaction::{Action, Mode, Mutation, Outcome, Tombstone, Transaction},
    },
    operator::Operator,
    storage::Edit,
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::{collections::HashSet, io::Read, time::Instant};
use utoipa::ToSchema;
use uuid::Uuid;

// Each group leaves one more version of the counter rows, which Postgres keeps until the commit.
const GROUP_LINES: usize = 2000;
const GROUP_BYTES: usize = 4 << 20;
/// JavaScript's largest exact integer; it also leaves room for any number of later writes.
const MAX_REVISION: u64 = (1 << 53) - 1;

/// How to import into an install. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The namespace of records that name none.
    pub namespace: Option<String>,
    /// Each value is a string that holds JSON, which is stored instead of the string.
    #[serde(default)]
    pub parse_values: bool,
    /// Skips schemas and quotas, for records that already failed them where they came from.
    #[serde(default)]
    pub force: bool,
}

/// The report of `import`.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
#[non_exhaustive]
pub struct Imported {
    /// How many records were written.
    pub records: u64,
    /// Records whose key had already reached the exported revision, and which got the next one.
    pub renumbered: u64,
    /// Plain records that were left out, since their time had passed.
    #[serde(skip_serializing_if = "is_zero")]
    pub expired: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// Gathers record lines into groups and applies them.
pub(super) struct Importer {
    pub locked: Locked,
    pub done: Imported,
    actor: Actor,
    pub now: Millis,
    /// Skips schemas and quotas, which data that was valid where it came from may now fail.
    force: bool,
    net_effect: NetEffect<LineNumber>,
    claims: Claims,
    /// The namespaces that are known to be open.
    opened: HashSet<ScopeId>,
    group: Vec<Transaction>,
    numbers: Vec<LineNumber>,
    bytes: usize,
}

impl Operator {
    pub async fn import_install(
        &self,
        id: Uuid,
        input: impl Read,
        options: &ImportOptions,
    ) -> Result<Imported> {
        let ImportOptions { namespace, parse_values, force } = options.clone();
        let plain = PlainOptions { namespace, parse_values };
        self.import_records(id, input, &plain, force).await.map_err(nothing_imported)
    }

    async fn import_records(
        &self,
        id: Uuid,
        input: impl Read,
        plain: &PlainOptions,
        force: bool,
    ) -> Result<Imported> {
        let install = self.installs.handle(id).current().await;
        let has_secrets = install.is_ok_and(|it| it.grants.has_secrets());
        let mut source = Source::open(input, has_secrets)?;
        if source.extent == Some(Extent::Tenant) {
            return Err(misplaced("this is an export of a whole tenant")
                .hint("use `alga-host tenant import`"));
        }
        let is_export = source.extent.is_some();
        if is_export && (plain.namespace.is_some() || plain.parse_values) {
            return Err(misplaced(
                "this is an export, whose records keep their namespaces and values",
            )
            .hint("leave out --namespace and --parse-values"));
        }
        let (locked, install, _) = self.lock_install(id).await?;
        let (mut importer, everything) =
            (Importer::new(locked, &self.actor, force).await?, install.grants.unrestricted());
        if let Some(namespace) = &plain.namespace {
            writable(&everything, namespace)?;
        }
        while let Some(line) = source.next_line()? {
            importer.add(&everything, plain, &line).await.map_err(|error| line.blame(error))?;
        }
        importer.finish().await?;
        let detail = json!({"records": importer.done.records, "forced": force});
        self.journal_and_commit(importer.locked, install.row.store, "import", Some(detail)).await?;
        // Only an export's records have revisions to keep.
        Ok(Imported {
            renumbered: if is_export { importer.done.renumbered } else { 0 },
            ..importer.done
        })
    }
}

/// Says so, unless the commit itself is in doubt.
pub(super) fn nothing_imported(error: Error) -> Error {
    let in_doubt = error.details()["retryable"] == false;
    if in_doubt { error } else { error.hint("nothing was imported") }
}

pub(super) fn writable(everything: &Grants, namespace: &str) -> Result<Writable> {
    if everything.opens_on_first_use() {
        return everything.write(namespace);
    }
    let undeclared = |_| {
        Error::invalid("namespace", format!("the install has no namespace {}", quoted(namespace)))
    };
    everything.write(namespace).map_err(undeclared)
}

fn checked_revision(revision: u64) -> Result<u64> {
    let valid = Some(revision).filter(|revision| (1..=MAX_REVISION).contains(revision));
    valid.ok_or_else(|| {
        Error::invalid("revision", format!("revision must be from 1 to {MAX_REVISION}"))
    })
}

fn held_content(space: &Writable, key: &str, held: Held) -> Result<(String, String)> {
    let value = ImportedValue::read(space, key, held.value.as_ref(), held.encrypted.as_ref())?;
    Ok((value.into_string(), Metadata::parse("metadata", Some(&held.metadata.0))?.text))
}

impl Importer {
    pub async fn new(mut locked: Locked, operator: &Actor, force: bool) -> Result<Self> {
        // Expired records hold no quota.
        while locked.remove_expired(Under::Tenant).await? {}
        let (now, actor) = (locked.now().await?, Actor::new(ActorKind::Import, &operator.id));
        Ok(Self {
            locked,
            done: Imported::default(),
            actor,
            now,
            force,
            net_effect: NetEffect::new(),
            claims: Claims::default(),
            opened: HashSet::new(),
            group: Vec::new(),
            numbers: Vec::new(),
            bytes: 0,
        })
    }

    pub async fn add(
        &mut self,
        everything: &Grants,
        plain: &PlainOptions,
        line: &SourceLine,
    ) -> Result<()> {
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
                let held = held.map(|held| held_content(&space, &key, held)).transpose()?;
                let tombstone =
                    Tombstone { revision: checked_revision(revision)?, removed_at, held };
                (space, key, Action::Remember(tombstone))
            }
            Some(Kind::Floor) => return self.raise_floor(everything, line.parse()?).await,
            Some(_) => return Err(misplaced("a line of this type does not belong here")),
        };
        let (store, mode) = (space.store, Mode::Import);
        self.open(everything, &space).await?;
        let (key, guard) = (Key::new(key)?, guard.into());
        let mutations = vec![Mutation { index: 0, space, key, guard, action }];
        self.group.push(Transaction {
            store,
            actor: self.actor.clone(),
            checks: Vec::new(),
            mutations,
            mode,
        });
        self.numbers.push(line.number);
        self.bytes += line.text.len();
        if self.group.len() >= GROUP_LINES || self.bytes >= GROUP_BYTES {
            self.flush().await
        } else {
            Ok(())
        }
    }

    /// Opens a namespace, if the install opens them on first use.
    pub async fn open(&mut self, everything: &Grants, space: &Writable) -> Result<()> {
        if everything.opens_on_first_use() && !self.opened.contains(&space.scope) {
            self.locked.open_namespaces(space.store, &[space.name.as_str()]).await?;
            self.opened.insert(space.scope);
        }
        Ok(())
    }

    async fn raise_floor(&mut self, everything: &Grants, line: FloorLine) -> Result<()> {
        let store =
            everything.store().ok_or_else(|| misplaced("it has no namespace to apply to"))?;
        // The records before it keep their revisions, even those below the floor.
        self.flush().await?;
        self.locked.raise_floor(store, checked_revision(line.revision)?).await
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
            self.done.expired += 1;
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
            Action::Put { content, .. } if expires_at.is_some() => {
                Action::Restore { content, receipt }
            }
            put => put,
        })
    }

    // `&mut`, since a connection is not `Sync`, and the future must be `Send`.
    pub async fn restore(&mut self, space: &Writable, line: &RecordLine) -> Result<Action> {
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

    pub async fn flush(&mut self) -> Result<()> {
        let (group, numbers) = (std::mem::take(&mut self.group), std::mem::take(&mut self.numbers));
        self.bytes = 0;
        if group.is_empty() {
            return Ok(());
        }
        let mut draft = self.locked.load(Wanted::for_group(&group)).await?;
        self.net_effect.note_loaded(&draft.ledger);
        for (transaction, number) in group.iter().zip(numbers) {
            // An import has no patches, which alone heed the deadline.
            let verdict = plan(&mut draft.ledger, transaction, Instant::now()).await;
            let outcomes = verdict.map_err(|refusal| at_line(number)(refusal.into_first()))?;
            for mutation in &transaction.mutations {
                self.claims.note_written(&draft.ledger, mutation, number);
                if !self.force {
                    self.net_effect.note_written(&draft.ledger, mutation.space.scope, number);
                }
            }
            let Some(written) = outcomes.first().and_then(Outcome::receipt) else { continue };
            self.done.records += 1;
            if let [Mutation { action: Action::Restore { receipt, .. }, .. }] =
                &transaction.mutations[..]
            {
                self.done.renumbered += u64::from(receipt.revision != written.revision);
            }
        }
        self.locked.save_rows(&mut draft).await?;
        self.claims.note_saved(&mut self.locked).await
    }

    /// Applies the last lines, and judges the whole import against unique indexes and quotas.
    pub async fn finish(&mut self) -> Result<()> {
        self.flush().await?;
        self.claims.check(&mut self.locked).await?;
        // Not sooner: forgetting raises the floor, which would renumber the records that follow.
        self.locked.forget_all_excess().await?;
        self.net_effect.excess().map_or(Ok(()), |(number, error)| Err(at_line(number)(error)))
    }
}
