//! The tables that hold tenants' data, each described once. Distributing, saving, moving and erasing
//! all follow from this. Every table also has `tenant_id`, which begins its primary key.

pub mod citus;
pub mod edits;
pub mod migrate;
pub mod save_function;

use super::driver::{Cell, Param};
use Kind::{Bool, Bytes, Id, Int, Text};
use uuid::Uuid;

/// A column's type, which a cell does not tell: it may be null, or an id or a truth value.
#[derive(Clone, Copy)]
pub enum Kind {
    Bool,
    Int,
    Text,
    Id,
    Bytes,
}

pub type Column = (&'static str, Kind);

pub struct Table {
    pub name: &'static str,
    /// The primary key. It begins with `scope_id`, and the next column orders a scope's rows.
    pub key: &'static [Column],
    /// The columns that a save sets.
    pub saved: &'static [Column],
    /// Those that only operators' commands and cleanup do.
    pub others: &'static [Column],
}

macro_rules! table {
    ($name:literal, $($part:ident { $($column:ident: $kind:ident),* }),*) => {
        Table { name: $name, $($part: &[$((stringify!($column), $kind)),*]),* }
    };
}

/// The columns of a residence are left out, since each copy has its own.
pub const SCOPES: Table = table! {
    "scopes",
    key { scope_id: Int },
    saved {
        keys: Int, bytes: Int, tombstones: Int, floor: Int, head: Int, exempt: Int, wake_at: Int,
        history_bytes: Int
    },
    others {
        parent_id: Int, name: Text, install_id: Id, edition: Id, row_version: Int, hashed: Int,
        max_keys: Int, max_bytes: Int, max_journal_rows: Int, trimmed_to: Int, trimmed_stamp: Int,
        has_masks: Bool, indexes: Text, history_days: Int, kept_days: Int, history_from: Int,
        max_history_bytes: Int, reverting_until: Int
    }
};
pub const RECORDS: Table = table! {
    "records",
    key { scope_id: Int, key: Text },
    saved {
        revision: Int, expires_at: Int, created_at: Int, updated_at: Int, masked: Bool,
        value: Text, metadata: Text, tags: Text
    },
    others {}
};
pub const TOMBSTONES: Table = table! {
    "tombstones",
    key { scope_id: Int, key: Text },
    saved { revision: Int, removed_at: Int, masked_value: Text, masked_metadata: Text },
    others {}
};
pub const ENTRIES: Table = table! {
    "entries",
    key { scope_id: Int, key: Text, index_id: Int, element: Int },
    saved { entry: Bytes },
    others {}
};
pub const MASKS: Table = table! {
    "masks",
    key { scope_id: Int, key: Text, request_id: Id },
    saved {},
    others { state: Text }
};
pub const JOURNAL: Table = table! {
    "journal",
    key { scope_id: Int, position: Int },
    saved {
        exempt: Int, stamp: Int, at: Int, revision: Int, install_id: Id, by_operator: Bool,
        action: Text, key: Text, actor_kind: Text, actor_id: Text
    },
    others { namespace: Text, detail: Text, store_heads: Text }
};
pub const HISTORY: Table = table! {
    "history",
    key { scope_id: Int, position: Int },
    saved {
        at: Int, size: Int, key: Text, action: Text, actor_kind: Text, actor_id: Text, revision: Int,
        expires_at: Int, created_at: Int, updated_at: Int, value: Text, metadata: Text
    },
    others {}
};
pub const CHUNKS: Table = table! {
    "chunks",
    key { scope_id: Int, position: Int },
    saved {},
    others { bytes: Bytes }
};

/// The tables whose rows belong to a scope, which is all but [`SCOPES`].
pub const SCOPED: [&Table; 7] =
    [&RECORDS, &CHUNKS, &ENTRIES, &TOMBSTONES, &MASKS, &HISTORY, &JOURNAL];

impl Table {
    pub fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        self.key.iter().chain(self.saved).chain(self.others).copied()
    }

    /// The column that orders a scope's rows.
    pub fn order(&self) -> Column {
        self.key[1]
    }

    /// How many of its rows to copy or erase at a time, given that number for ordinary ones.
    pub fn piece(&self, rows: usize) -> usize {
        if self.name == CHUNKS.name { rows / 32 } else { rows }
    }

    /// What comes before all of a scope's rows.
    pub fn start(&self) -> Cell {
        if let (_, Int) = self.order() { Cell::Int(0) } else { Cell::Text(String::new()) }
    }

    /// Whether a write changes the rows of its key here, so that the journal says which have changed.
    pub fn follows_keys(&self) -> bool {
        self.order().0 == "key" && !self.saved.is_empty()
    }
}

impl Kind {
    pub fn param(self, cell: &Cell) -> Param<'_> {
        match (self, cell) {
            (Bool, cell) => Param::Bool(*cell == Cell::Int(1)),
            (Int, Cell::Int(number)) => Param::Int(Some(*number)),
            (Int, _) => Param::Int(None),
            (Text, Cell::Text(text)) => Param::Text(Some(text)),
            (Text, _) => Param::Text(None),
            (Id, Cell::Bytes(bytes)) => Param::Uuid(Uuid::from_slice(bytes).ok()),
            (Id, _) => Param::Uuid(None),
            (Bytes, Cell::Bytes(bytes)) => Param::Bytes(bytes),
            (Bytes, _) => Param::Bytes(&[]),
        }
    }
}
