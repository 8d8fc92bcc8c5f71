//! A tenant's tables as plain rows, so that any kind of database can take another's unchanged.

use crate::backend::driver::{Cell, Connection, Param, Row, Statement, listed, params};
use crate::backend::tables::Table;
use crate::backend::tables::edits::{Edit, Verb};
use crate::backend::{locked::Locked, read::records::BY_KEY};
use crate::model::{Result, ScopeId};
use std::iter::once;
use uuid::Uuid;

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

impl Table {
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

    fn select(&self) -> String {
        // A tenant's version is replaced by every lock, so each copy has its own.
        let read = |(name, _)| match name {
            "row_version" => "CASE WHEN scope_id = 0 THEN 0 ELSE row_version END AS row_version",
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
        let ((order, kind), mut params) = (self.order(), Vec::from(params![tenant, scope]));
        params.extend(once(after).chain(until).map(|cell| kind.param(cell)));
        let end = until.map(|_| format!(" AND {order} <= $4")).unwrap_or_default();
        (format!("WHERE tenant_id = $1 AND scope_id = $2 AND {order} > $3{end}"), params)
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
                self.rows(&format!("{select} {range} ORDER BY {}", table.order().0), &params).await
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
            table.name,
            table.order().0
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
        let ((range, params), order) = (table.range(scope, after, None), table.order().0);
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
        table: &'static Table,
        rows: &[Cells],
        unwanted: &[Cells],
    ) -> Result<()> {
        let (tenant, on_postgres) = (Param::from(self.tenant), self.is_postgres());
        let params = |cells| {
            let values = table.columns().zip(cells).map(|((_, kind), cell)| kind.param(cell));
            Vec::from_iter(once(tenant.clone()).chain(values))
        };
        let (delete, copy) =
            (Edit(Verb::Delete, table).of_one_row(1, "true"), Edit(Verb::Copy, table));
        let mut statements =
            Vec::from_iter(unwanted.iter().map(|it| Statement::new(&*delete, params(it))));
        if !rows.is_empty() {
            let (rows, params) =
                listed(on_postgres, copy.columns(), rows.iter().map(params).collect());
            statements.push(Statement::new(copy.of_rows(on_postgres, &rows, "true"), params));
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
