//! Deciding what a revert does to each key, and writing that.

use crate::backend::{Connection, Selection, Undoable};
use crate::installs::Served;
use crate::model::file::{self, FileRef};
use crate::model::write::notes::Loose;
use crate::model::write::transaction::{Action, Mode, Mutation, Refusal, Transaction};
use crate::model::{
    Actor, Content, Error, Key, Metadata, Millis, Readable, Receipt, Record, Result,
};

/// A change that puts a key back.
pub struct Undo {
    pub namespace: String,
    pub key: String,
    /// Of the record that it replaces, or 0.
    revision: u64,
    /// `None` deletes.
    pub target: Option<(Content, Receipt)>,
}

/// A key that is left alone, and why.
pub type Refused = (Undo, String);

/// The next keys of a selection, less those that are as they should be.
#[derive(Default)]
pub struct Piece {
    pub undos: Vec<Undo>,
    pub refused: Vec<Refused>,
    /// The position before which the next piece lies, unless this one is past the end.
    pub next: Option<i64>,
}

impl Piece {
    /// `snapshot` must see one instant.
    pub async fn read(
        snapshot: &mut Connection,
        space: &Readable,
        selection: &Selection,
        before: i64,
    ) -> Result<Self> {
        let (history, now) = snapshot.history_of(space).await?;
        history.check_reaches("since", &space.name, selection.since, now)?;
        let found = snapshot.undoable(space, selection, before).await?;
        let keys = Vec::from_iter(found.iter().map(|it| it.key.as_str()));
        let mut records = snapshot.stored_records(space, &keys).await?;
        let holds = snapshot.holds(space.store.tenant, space.scope, &keys).await?;
        let mut piece = Self { next: found.last().map(|it| it.position), ..Self::default() };
        for Undoable { key, before, is_written_again, .. } in found {
            let (current, target) =
                (live(space, records.remove(&key), now)?, live(space, before, now)?);
            let same =
                |(content, receipt): &(Content, Receipt)| (content.clone(), receipt.expires_at);
            if current.as_ref().map(same) == target.as_ref().map(same) {
                continue;
            }
            let why = match (&space.schema, &target) {
                _ if holds.contains_key(&key) => Some("it is masked".to_owned()),
                _ if is_written_again => Some("it was written again afterwards".to_owned()),
                (Some(schema), Some((content, _))) => schema
                    .check(file::json_of(&content.value))
                    .await
                    .err()
                    .map(|it| format!("its earlier value fails the current schema: {it}")),
                _ => None,
            };
            let revision = current.map_or(0, |(_, receipt)| receipt.revision);
            let undo = Undo { namespace: space.name.clone(), key, revision, target };
            match why {
                Some(why) => piece.refused.push((undo, why)),
                None => piece.undos.push(undo),
            }
        }
        Ok(piece)
    }
}

/// A record's plain content, unless it has expired by now.
fn live(
    space: &Readable,
    record: Option<Record>,
    now: Millis,
) -> Result<Option<(Content, Receipt)>> {
    let Some(Record { key, receipt, value, metadata, .. }) =
        record.filter(|it| !it.receipt.expired(now))
    else {
        return Ok(None);
    };
    let stored = value.unwrap_or_default();
    let value = if FileRef::of(&stored).is_some() {
        stored
    } else {
        space.reveal(&key, &stored)?.into_owned()
    };
    Ok(Some((
        Content { value, metadata: Metadata::parse("metadata", metadata.as_deref())? },
        receipt,
    )))
}

/// Writes as many of the changes as pass together. Gives those, and the others.
pub async fn write(
    install: &Served,
    actor: &Actor,
    mut undos: Vec<Undo>,
) -> Result<(Vec<Undo>, Vec<Refused>)> {
    let (everything, mut refused) = (install.grants.unrestricted(), Vec::new());
    while !undos.is_empty() {
        let mutation = |(index, undo): (usize, &Undo)| {
            let action = undo
                .target
                .clone()
                .map_or(Action::Delete, |(content, receipt)| Action::PutBack { content, receipt });
            let (space, key) = (everything.write(&undo.namespace)?, Key::new(undo.key.clone())?);
            Ok::<_, Error>(Mutation {
                index,
                space,
                key,
                guard: Some(undo.revision).into(),
                action,
            })
        };
        let transaction = Transaction {
            store: install.row.store,
            actor: actor.clone(),
            checks: Vec::new(),
            mutations: undos.iter().enumerate().map(mutation).collect::<Result<_>>()?,
            jobs: None,
            mode: Mode::Commit,
        };
        let files = Vec::from_iter(transaction.mutations.iter().filter_map(|it| {
            Some(Loose {
                file: it.upload()?,
                namespace: it.space.scope,
                key: it.key.to_string(),
                is_uploading: true,
            })
        }));
        if !files.is_empty() {
            install.home.database.reopen_files(transaction.store, &files).await?;
        }
        match install.home.database.write(transaction).await {
            Ok(_) => break,
            Err(Refusal::Whole(error)) => return Err(error),
            Err(Refusal::Items(mut failures)) => {
                failures.dedup_by_key(|it| it.index);
                refused.extend(
                    failures.iter().rev().map(|it| (undos.remove(it.index), it.error.to_string())),
                );
            }
        }
    }
    Ok((undos, refused))
}
