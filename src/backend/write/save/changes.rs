//! The rows that a draft changes, table by table.

use crate::{
    backend::{
        driver::{Param, params},
        records::BY_KEY,
        write::draft::Draft,
    },
    model::{Scope, access::TENANT_SCOPE, ledger::Slot},
};

/// What a save does with the rows of a [`Part`].
#[derive(Clone, Copy, Debug)]
pub enum Verb {
    Insert,
    Update,
    /// Inserts a row, or replaces the one with its key.
    Upsert,
    Delete,
}

/// One kind of change to one table. Each of its rows holds the `key` columns, then the `rest`.
pub struct Part {
    pub verb: Verb,
    pub table: &'static str,
    pub key: &'static [&'static str],
    pub rest: &'static [&'static str],
}

impl Part {
    pub fn columns(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.key.iter().chain(self.rest).copied()
    }

    pub fn name(&self) -> String {
        format!("{:?}_{}", self.verb, self.table).to_lowercase()
    }

    /// The statement for one row, whose columns are the parameters from `first` on. It does nothing
    /// unless `condition` holds.
    pub fn for_one_row(&self, first: usize, condition: &str) -> String {
        let (table, columns) = (self.table, self.columns().collect::<Vec<_>>());
        let values: Vec<_> = (first..).take(columns.len()).map(|at| format!("${at}")).collect();
        let pairs: Vec<_> =
            columns.iter().zip(&values).map(|(it, value)| format!("{it} = {value}")).collect();
        let (key, rest) =
            (pairs[..self.key.len()].join(" AND "), pairs[self.key.len()..].join(", "));
        match self.verb {
            Verb::Update => format!("UPDATE alga.{table} SET {rest} WHERE {key} AND {condition}"),
            Verb::Delete => format!("DELETE FROM alga.{table} WHERE {key} AND {condition}"),
            Verb::Insert | Verb::Upsert => {
                let (columns, values) = (columns.join(", "), values.join(", "));
                format!(
                    "INSERT INTO alga.{table} ({columns}) SELECT {values} WHERE {condition} {}",
                    self.on_conflict()
                )
            }
        }
    }

    /// What follows an `INSERT`'s rows.
    pub fn on_conflict(&self) -> String {
        let replaced: Vec<_> = self.rest.iter().map(|it| format!("{it} = excluded.{it}")).collect();
        match self.verb {
            Verb::Upsert => format!(
                "ON CONFLICT ({}) DO UPDATE SET {}",
                self.key.join(", "),
                replaced.join(", ")
            ),
            _ => String::new(),
        }
    }
}

const BY_KEY_AND_INDEX: &[&str] = &["tenant_id", "scope_id", "key", "index_id"];

/// The functions that save on Citus know these by name, so a change here needs a migration.
pub const PARTS: [Part; 8] = [
    Part {
        verb: Verb::Update,
        table: "scopes",
        key: &["tenant_id", "scope_id"],
        rest: &["keys", "bytes", "tombstones", "floor", "head", "exempt"],
    },
    Part {
        verb: Verb::Upsert,
        table: "records",
        key: BY_KEY,
        rest: &[
            "revision",
            "expires_at",
            "created_at",
            "updated_at",
            "masked",
            "value",
            "metadata",
            "tags",
        ],
    },
    Part { verb: Verb::Delete, table: "records", key: BY_KEY, rest: &[] },
    Part {
        verb: Verb::Upsert,
        table: "tombstones",
        key: BY_KEY,
        rest: &["revision", "removed_at", "masked_value", "masked_metadata"],
    },
    Part { verb: Verb::Delete, table: "tombstones", key: BY_KEY, rest: &[] },
    Part {
        verb: Verb::Insert,
        table: "journal",
        key: &["tenant_id", "scope_id", "position"],
        rest: &[
            "exempt",
            "stamp",
            "at",
            "revision",
            "install_id",
            "by_operator",
            "action",
            "key",
            "actor_kind",
            "actor_id",
        ],
    },
    Part { verb: Verb::Upsert, table: "entries", key: BY_KEY_AND_INDEX, rest: &["entry"] },
    Part { verb: Verb::Delete, table: "entries", key: BY_KEY_AND_INDEX, rest: &[] },
];

/// A draft as SQL parameters, which each kind of database sends in its own way.
pub struct Changes<'a> {
    /// The tenant, its version as loaded, and its new version, keys, bytes and tombstones.
    pub claim: Vec<Param<'a>>,
    /// The new version again.
    pub version: Param<'a>,
    /// The rows of each of [`PARTS`].
    pub parts: [Vec<Vec<Param<'a>>>; PARTS.len()],
}

impl<'a> Changes<'a> {
    pub fn of(draft: &'a Draft) -> Self {
        let (&Draft { tenant, ref ledger, .. }, version) = (draft, draft.version());
        let (mut claim, mut parts) = (Vec::new(), <[Vec<Vec<Param<'a>>>; PARTS.len()]>::default());
        let [scopes, records, removed, tombstones, forgotten, journal, entries, unindexed] =
            &mut parts;
        for (old, &Scope { id, keys, bytes, tombstones, floor, head, exempt, .. }) in
            draft.changed_scopes()
        {
            match id {
                TENANT_SCOPE => {
                    claim = params![tenant, old.version, version, keys, bytes, tombstones].into()
                }
                _ => scopes
                    .push(params![tenant, id, keys, bytes, tombstones, floor, head, exempt].into()),
            }
        }
        for ((namespace, key), slot) in ledger.slots.iter().filter(|(_, slot)| slot.changed) {
            let row = |rest: &[Param<'a>]| [&params![tenant, *namespace, key], rest].concat();
            match slot.record.as_ref().and_then(|it| Some((it.receipt, it.content.as_ref()?))) {
                Some((receipt, content)) => records.push(row(&params![
                    receipt.revision,
                    receipt.expires_at,
                    receipt.created_at,
                    receipt.updated_at,
                    !slot.holds.is_empty(),
                    &content.value,
                    &content.metadata.text,
                    &content.metadata.tags,
                ])),
                None if slot.had_record => removed.push(row(&[])),
                None => {}
            }
            match &slot.tombstone {
                Some(gone) => {
                    let (value, metadata) = gone.held.as_ref().map(|(a, b)| (&**a, &**b)).unzip();
                    tombstones.push(row(&params![gone.revision, gone.removed_at, value, metadata]));
                }
                None if slot.had_tombstone => forgotten.push(row(&[])),
                None => {}
            }
        }
        for ((namespace, key), Slot { entries: now, had_entries: before, .. }) in &ledger.slots {
            let new = now.iter().filter(|it| !before.contains(it));
            let gone = before.iter().filter(|old| now.iter().all(|it| it.index != old.index));
            entries
                .extend(new.map(|it| params![tenant, *namespace, key, it.index, &it.bytes].into()));
            unindexed.extend(gone.map(|it| params![tenant, *namespace, key, it.index].into()));
        }
        journal.extend(ledger.journal.iter().map(|row| {
            Vec::from(params![
                tenant,
                row.scope,
                row.position,
                row.exempt,
                // The version is random, and so serves as the row's stamp.
                version,
                ledger.now,
                row.revision,
                row.install,
                row.actor.kind.is_operator(),
                row.action,
                &row.key,
                row.actor.kind.as_str(),
                &*row.actor.id,
            ])
        }));
        Self { claim, version: version.into(), parts }
    }
}
