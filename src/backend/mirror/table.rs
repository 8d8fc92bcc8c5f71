//! A tenant's tables as plain rows, so that any kind of database can take another's unchanged.

use crate::{
    backend::{
        driver::{Cell, Connection, Param, Row, Statement, columns, params},
        locked::Locked,
        records::BY_KEY,
    },
    model::{Result, ScopeId},
};
use Kind::{Bool, Bytes, Id, Int, Text};
use std::iter::once;
use uuid::Uuid;

/// A column's type, which a cell does not tell: it may be null, or an id or a truth value.
#[derive(Clone, Copy)]
enum Kind {
    Bool,
    Int,
    Text,
    Id,
    Bytes,
}

/// Every column of a table but `tenant_id`.
pub struct Table {
    pub name: &'static str,
    /// The primary key. It begins with `scope_id`, and the next column orders a scope's rows.
    key: &'static [(&'static str, Kind)],
    rest: &'static [(&'static str, Kind)],
}

/// The columns of a residence are left out, since each copy has its own.
pub const SCOPES: Table = Table {
    name: "scopes",
    key: &[("scope_id", Int)],
    rest: &[
        ("parent_id", Int),
        ("name", Text),
        ("install_id", Id),
        ("edition", Id),
        ("version", Int),
        ("keys", Int),
        ("bytes", Int),
        ("tombstones", Int),
        ("hashed", Int),
        ("floor", Int),
        ("max_keys", Int),
        ("max_bytes", Int),
        ("max_journal_rows", Int),
        ("head", Int),
        ("exempt", Int),
        ("trimmed_to", Int),
        ("trimmed_stamp", Int),
        ("has_masks", Bool),
        ("indexes", Text),
    ],
};
pub const RECORDS: Table = Table {
    name: "records",
    key: &[("scope_id", Int), ("key", Text)],
    rest: &[
        ("revision", Int),
        ("created_at", Int),
        ("updated_at", Int),
        ("expires_at", Int),
        ("masked", Bool),
        ("metadata", Text),
        ("tags", Text),
        ("value", Text),
    ],
};
pub const TOMBSTONES: Table = Table {
    name: "tombstones",
    key: &[("scope_id", Int), ("key", Text)],
    rest: &[
        ("revision", Int),
        ("removed_at", Int),
        ("masked_metadata", Text),
        ("masked_value", Text),
    ],
};
pub const ENTRIES: Table = Table {
    name: "entries",
    key: &[("scope_id", Int), ("key", Text), ("index_id", Int)],
    rest: &[("entry", Bytes)],
};
pub const MASKS: Table = Table {
    name: "masks",
    key: &[("scope_id", Int), ("key", Text), ("request_id", Id)],
    rest: &[("state", Text)],
};
pub const JOURNAL: Table = Table {
    name: "journal",
    key: &[("scope_id", Int), ("position", Int)],
    rest: &[
        ("key", Text),
        ("at", Int),
        ("revision", Int),
        ("stamp", Int),
        ("exempt", Int),
        ("install_id", Id),
        ("by_operator", Bool),
        ("action", Text),
        ("actor_kind", Text),
        ("actor_id", Text),
        ("namespace", Text),
        ("detail", Text),
        ("store_heads", Text),
    ],
};

/// A row's values, in the order of its table's columns.
pub type Cells = Vec<Cell>;

/// Some of a tenant's rows in one table.
pub enum Part<'a> {
    All,
    /// A scope's rows that follow `after` in order, up to and including `until`.
    Range {
        scope: ScopeId,
        after: &'a Cell,
        until: Option<&'a Cell>,
    },
    Keys {
        scope: ScopeId,
        keys: &'a [&'a str],
    },
}

impl Kind {
    fn param(self, cell: &Cell) -> Param<'_> {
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

impl Table {
    fn columns(&self) -> impl Iterator<Item = (&'static str, Kind)> {
        self.key.iter().chain(self.rest).copied()
    }

    pub fn key_of<'a>(&self, row: &'a Cells) -> &'a [Cell] {
        &row[..self.key.len()]
    }

    /// The value of a column, by its name.
    pub fn cell<'a>(&self, row: &'a Cells, name: &str) -> Option<&'a Cell> {
        row.get(self.columns().position(|(it, _)| it == name)?)
    }

    /// The text in a row's column `key`.
    pub fn key_text<'a>(&self, row: &'a Cells) -> Option<&'a str> {
        if let Some(Cell::Text(key)) = self.cell(row, "key") { Some(key) } else { None }
    }

    /// What comes before all of a scope's rows.
    pub fn start(&self) -> Cell {
        match self.key[1] {
            (_, Int) => Cell::Int(0),
            _ => Cell::Text(String::new()),
        }
    }

    fn select(&self) -> String {
        // A tenant's version is replaced by every lock, so each copy has its own.
        let read = |(name, _)| match name {
            "version" => "CASE WHEN scope_id = 0 THEN 0 ELSE version END AS version",
            name => name,
        };
        let columns: Vec<_> = self.columns().map(read).collect();
        format!("SELECT {} FROM alga.{}", columns.join(", "), self.name)
    }

    /// A `WHERE` clause for a range, with its parameters.
    fn range<'a>(
        &self,
        (tenant, scope): (Uuid, ScopeId),
        after: &'a Cell,
        until: Option<&'a Cell>,
    ) -> (String, Vec<Param<'a>>) {
        let ((order, kind), mut params) = (self.key[1], Vec::from(params![tenant, scope]));
        params.extend(once(after).chain(until).map(|cell| kind.param(cell)));
        let end = until.map(|_| format!(" AND {order} <= $4")).unwrap_or_default();
        (format!("WHERE tenant_id = $1 AND scope_id = $2 AND {order} > $3{end}"), params)
    }

    fn params<'a>(&self, cells: &'a [Cell]) -> impl Iterator<Item = Param<'a>> {
        self.columns().zip(cells).map(|((_, kind), cell)| kind.param(cell))
    }

    /// With a list for each column on Postgres, and one row on SQLite.
    fn upsert(&self, of_lists: bool) -> String {
        let names = |columns: &[(&str, Kind)], spell: fn(&str) -> String| {
            columns.iter().map(|(name, _)| spell(name)).collect::<Vec<_>>().join(", ")
        };
        let (key, rest) = (names(self.key, str::to_owned), names(self.rest, str::to_owned));
        let changes = names(self.rest, |name| format!("{name} = excluded.{name}"));
        let values = self.columns().zip(2..).map(|(_, at)| match of_lists {
            true => format!("unnest(${at})"),
            false => format!("${at}"),
        });
        let values = values.collect::<Vec<_>>().join(", ");
        let rows = if of_lists {
            format!("SELECT $1, {values}")
        } else {
            format!("VALUES ($1, {values})")
        };
        format!(
            "INSERT INTO alga.{} (tenant_id, {key}, {rest}) {rows} \
             ON CONFLICT (tenant_id, {key}) DO UPDATE SET {changes}",
            self.name
        )
    }
}

impl Connection {
    pub(super) async fn read_part(
        &mut self,
        table: &Table,
        tenant: Uuid,
        part: &Part<'_>,
    ) -> Result<Vec<Cells>> {
        let select = table.select();
        let rows = match *part {
            Part::All => {
                self.rows(&format!("{select} WHERE tenant_id = $1"), &params![tenant]).await
            }
            Part::Range { scope, after, until } => {
                let (range, params) = table.range((tenant, scope), after, until);
                self.rows(&format!("{select} {range} ORDER BY {}", table.key[1].0), &params).await
            }
            Part::Keys { scope, keys } => {
                let wanted = keys.iter().map(|key| params![tenant, scope, *key].into());
                self.look_up(&select, BY_KEY, wanted.collect()).await
            }
        };
        Ok(rows?.into_iter().map(Row::into_cells).collect())
    }

    /// The tenant's scopes that have rows in a table.
    pub(super) async fn scopes_with_rows(
        &mut self,
        table: &Table,
        tenant: Uuid,
    ) -> Result<Vec<ScopeId>> {
        let sql = format!(
            "SELECT scope_id FROM alga.scopes s WHERE tenant_id = $1 AND (SELECT 1 FROM alga.{} it \
             WHERE it.tenant_id = $1 AND it.scope_id = s.scope_id ORDER BY it.{} LIMIT 1) IS NOT NULL",
            table.name, table.key[1].0
        );
        self.all(&sql, &params![tenant], Row::only).await
    }

    /// Where a range of about `rows` rows ends, or `None` if fewer are left.
    pub(super) async fn end_of_piece(
        &mut self,
        table: &Table,
        scope: (Uuid, ScopeId),
        after: &Cell,
        rows: usize,
    ) -> Result<Option<Cell>> {
        let ((range, params), order) = (table.range(scope, after, None), table.key[1].0);
        let sql = format!(
            "SELECT {order} FROM alga.{} {range} ORDER BY {order} LIMIT 1 OFFSET {rows}",
            table.name
        );
        Ok(self.rows(&sql, &params).await?.pop().and_then(|row| row.into_cells().pop()))
    }
}

impl Locked {
    /// Adds or replaces some rows, and deletes those with the keys `unwanted`.
    pub(super) async fn write_rows(
        &mut self,
        table: &Table,
        rows: &[Cells],
        unwanted: &[Cells],
    ) -> Result<()> {
        let (tenant, of_lists) = (Param::from(self.tenant), self.is_postgres());
        let with_tenant = |cells| Vec::from_iter(once(tenant.clone()).chain(table.params(cells)));
        let tests = table.key.iter().zip(2..).map(|((name, _), at)| format!(" AND {name} = ${at}"));
        let delete = format!(
            "DELETE FROM alga.{} WHERE tenant_id = $1{}",
            table.name,
            String::from_iter(tests)
        );
        let upsert = table.upsert(of_lists);
        let mut statements: Vec<_> =
            unwanted.iter().map(|key| Statement::new(&*delete, with_tenant(key))).collect();
        if !of_lists {
            statements.extend(rows.iter().map(|row| Statement::new(&*upsert, with_tenant(row))));
        } else if !rows.is_empty() {
            let lists = columns(rows.iter().map(|row| table.params(row).collect()));
            statements
                .push(Statement::new(&*upsert, Vec::from_iter(once(tenant.clone()).chain(lists))));
        }
        self.send(&statements).await.map(drop)
    }

    pub(super) async fn delete_range(
        &mut self,
        table: &Table,
        scope: ScopeId,
        after: &Cell,
        until: Option<&Cell>,
    ) -> Result<()> {
        let (range, params) = table.range((self.tenant, scope), after, until);
        self.run(&format!("DELETE FROM alga.{} {range}", table.name), &params).await
    }
}
