//! The SQL that changes rows of one of the [tables](crate::backend::tables), for saves and for moves.

use super::{ENTRIES, HISTORY, JOURNAL, RECORDS, SCOPES, TOMBSTONES, Table};
use std::iter::once;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verb {
    Insert,
    Update,
    /// Inserts a row, or replaces the columns that a save sets in the one with its key.
    Upsert,
    /// As `Upsert`, for every column.
    Copy,
    Delete,
}

/// One kind of change to one table. Each of its rows holds the key, and then the columns to set.
pub struct Edit(pub Verb, pub &'static Table);

/// What a save does. A change here needs a migration, which writes Citus's function again.
pub const PARTS: [Edit; 9] = [
    Edit(Verb::Update, &SCOPES),
    Edit(Verb::Upsert, &RECORDS),
    Edit(Verb::Delete, &RECORDS),
    Edit(Verb::Upsert, &TOMBSTONES),
    Edit(Verb::Delete, &TOMBSTONES),
    Edit(Verb::Insert, &JOURNAL),
    Edit(Verb::Upsert, &ENTRIES),
    Edit(Verb::Delete, &ENTRIES),
    Edit(Verb::Insert, &HISTORY),
];

impl Edit {
    pub fn columns(&self) -> impl Iterator<Item = &'static str> + use<> {
        let Self(verb, table) = *self;
        let set = match verb {
            Verb::Delete => 0,
            Verb::Copy => table.saved.len() + table.others.len(),
            Verb::Insert | Verb::Update | Verb::Upsert => table.saved.len(),
        };
        once("tenant_id").chain(table.columns().take(table.key.len() + set).map(|it| it.0))
    }

    /// `a = … AND b = …` for the key, and `c = …, d = …` for the rest.
    fn pairs(&self, value: impl Fn(&str, usize) -> String) -> (String, String) {
        let pairs = self.columns().zip(0..).map(|(it, at)| format!("{it} = {}", value(it, at)));
        let pairs = Vec::from_iter(pairs);
        let (key, rest) = pairs.split_at(1 + self.1.key.len());
        (key.join(" AND "), rest.join(", "))
    }

    /// For one row, whose columns are the parameters from `first` on, if `condition` holds.
    pub fn of_one_row(&self, first: usize, condition: &str) -> String {
        let (table, (key, rest)) = (self.1.name, self.pairs(|_, at| format!("${}", first + at)));
        match self.0 {
            Verb::Update => format!("UPDATE alga.{table} SET {rest} WHERE {key} AND {condition}"),
            Verb::Delete => format!("DELETE FROM alga.{table} WHERE {key} AND {condition}"),
            _ => {
                let values =
                    Vec::from_iter(self.columns().zip(first..).map(|it| format!("${}", it.1)));
                self.insert(&format!("SELECT {} WHERE {condition}", values.join(", ")))
            }
        }
    }

    /// For the rows of a query that meet `condition`, in which they are `new`.
    ///
    /// On Postgres, a row to update or delete is looked up by its key and then named by its place,
    /// `ctid`. That leaves the planner no other way to it, whatever its statistics say.
    pub fn of_rows(&self, on_postgres: bool, rows: &str, condition: &str) -> String {
        let (table, rest) = (self.1.name, self.pairs(|it, _| format!("new.{it}")).1);
        let columns = Vec::from_iter(self.columns().take(1 + self.1.key.len()));
        let key = columns.iter().map(|it| format!("it.{it} = new.{it}"));
        let (key, columns) = (Vec::from_iter(key).join(" AND "), columns.join(", "));
        let found = match on_postgres {
            true => format!(
                "({rows}) new, LATERAL (SELECT ctid FROM alga.{table} it WHERE {key} OFFSET 0) found \
                 WHERE it.ctid = found.ctid AND {condition}"
            ),
            false => format!("({rows}) new WHERE {key} AND {condition}"),
        };
        match self.0 {
            Verb::Update => format!("UPDATE alga.{table} AS it SET {rest} FROM {found}"),
            Verb::Delete if on_postgres => format!("DELETE FROM alga.{table} it USING {found}"),
            Verb::Delete => format!(
                "DELETE FROM alga.{table} WHERE ({columns}) IN (SELECT * FROM ({rows}) new WHERE {condition})"
            ),
            _ => self.insert(&format!("SELECT * FROM ({rows}) new WHERE {condition}")),
        }
    }

    pub(super) fn insert(&self, rows: &str) -> String {
        let columns = Vec::from_iter(self.columns());
        let insert = format!("INSERT INTO alga.{} ({}) {rows}", self.1.name, columns.join(", "));
        if self.0 == Verb::Insert {
            return insert;
        }
        let (key, rest) =
            (&columns[..1 + self.1.key.len()], self.pairs(|it, _| format!("excluded.{it}")).1);
        format!("{insert} ON CONFLICT ({}) DO UPDATE SET {rest}", key.join(", "))
    }
}
