//! Statements, parameters and rows that work on both databases.

use crate::model::{Error, Millis, Result};
use std::{borrow::Cow, sync::Arc};
use uuid::Uuid;

/// SQL with the values of its `$1`, `$2` and so on.
pub struct Statement<'a> {
    pub sql: Cow<'a, str>,
    /// `None` for a script: any number of statements in the database's own dialect, giving no rows.
    pub params: Option<Vec<Param<'a>>>,
}

impl<'a> Statement<'a> {
    pub fn new(sql: impl Into<Cow<'a, str>>, params: impl Into<Vec<Param<'a>>>) -> Self {
        Self { sql: sql.into(), params: Some(params.into()) }
    }

    pub fn script(sql: impl Into<Cow<'a, str>>) -> Self {
        Self { sql: sql.into(), params: None }
    }
}

/// A parameter. It has a type even when it is null.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[serde(untagged)]
pub enum Param<'a> {
    Bool(bool),
    Int(Option<i64>),
    Text(Option<&'a str>),
    OwnedText(String),
    Uuid(Option<Uuid>),
    #[serde(serialize_with = "as_bytea")]
    Bytes(&'a [u8]),
    /// For `= ANY($n)`.
    Ints(&'a [i64]),
    /// An array for Postgres, of at least one parameter, all of one type.
    List(Vec<Param<'a>>),
}

/// Bytes as the text that Postgres reads into a `bytea`.
fn as_bytea<S: serde::Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("\\x{}", hex::encode(bytes)))
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { [$($crate::backend::driver::Param::from($value)),*] };
}
pub(in crate::backend) use params;

macro_rules! param_from {
    ($($source:ty => |$value:ident| $param:expr;)*) => {$(
        impl<'a> From<$source> for Param<'a> {
            fn from($value: $source) -> Self {
                $param
            }
        }
    )*};
}

param_from! {
    bool => |it| Self::Bool(it);
    i64 => |it| Self::Int(Some(it));
    u64 => |it| Self::Int(Some(it.try_into().unwrap_or(i64::MAX)));
    Option<i64> => |it| Self::Int(it);
    Millis => |it| Self::Int(Some(it.0));
    Option<Millis> => |it| Self::Int(it.map(|time| time.0));
    &'a str => |it| Self::Text(Some(it));
    &'a String => |it| Self::Text(Some(it));
    Option<&'a str> => |it| Self::Text(it);
    &'a Option<String> => |it| Self::Text(it.as_deref());
    Uuid => |it| Self::Uuid(Some(it));
    Option<Uuid> => |it| Self::Uuid(it);
    &'a [u8] => |it| Self::Bytes(it);
    &'a Vec<u8> => |it| Self::Bytes(it);
    &'a [i64] => |it| Self::Ints(it);
}

/// Turns rows, which are all as long, into one list for each column.
pub fn columns<'a>(rows: impl IntoIterator<Item = Vec<Param<'a>>>) -> Vec<Param<'a>> {
    let (rows, mut lists) = (Vec::from_iter(rows), Vec::new());
    let count = rows.len();
    for row in rows {
        lists.resize_with(row.len(), || Vec::with_capacity(count));
        lists.iter_mut().zip(row).for_each(|(list, value)| list.push(value));
    }
    lists.into_iter().map(Param::List).collect()
}

/// A query for rows that come as [`columns`], in the parameters from `first` on.
pub fn unnested<'a>(names: impl Iterator<Item = &'a str>, first: usize) -> String {
    let lists = names.zip(first..).map(|(name, at)| format!("unnest(${at}) AS {name}"));
    format!("SELECT {}", Vec::from_iter(lists).join(", "))
}

/// A query for some rows, of which there must be one, and its parameters from `$1` on. Its text does
/// not depend on how many they are. SQLite has no arrays, and so gets them as JSON.
pub fn listed<'a, 'b>(
    on_postgres: bool,
    names: impl Iterator<Item = &'b str>,
    rows: Vec<Vec<Param<'a>>>,
) -> (String, Vec<Param<'a>>) {
    if on_postgres {
        return (unnested(names, 1), columns(rows));
    }
    let values = names.zip(&rows[0]).enumerate().map(|(at, (name, value))| match value {
        Param::Uuid(_) | Param::Bytes(_) => format!(r"unhex(value ->> {at}, '-\x') AS {name}"),
        _ => format!("value ->> {at} AS {name}"),
    });
    let sql = format!("SELECT {} FROM jsonb_each($1)", Vec::from_iter(values).join(", "));
    (sql, vec![Param::OwnedText(serde_json::to_string(&rows).unwrap_or_default())])
}

/// One value of a row. As in SQLite, a truth value is an integer and a UUID is its bytes.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell {
    #[default]
    Null,
    Int(i64),
    Text(String),
    Bytes(Vec<u8>),
}

/// A type that a column can be read as.
pub trait FromCell: Sized {
    fn from_cell(cell: Cell) -> Option<Self>;
}

macro_rules! from_cell {
    ($($target:ty: $variant:ident($value:ident) => $read:expr;)*) => {$(
        impl FromCell for $target {
            fn from_cell(cell: Cell) -> Option<Self> {
                if let Cell::$variant($value) = cell { $read } else { None }
            }
        }
    )*};
}

from_cell! {
    i64: Int(it) => Some(it);
    u64: Int(it) => Some(it.unsigned_abs());
    bool: Int(it) => Some(it != 0);
    Millis: Int(it) => Some(Millis(it));
    String: Text(it) => Some(it);
    Vec<u8>: Bytes(it) => Some(it);
    Uuid: Bytes(it) => Uuid::from_slice(&it).ok();
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Option<Self> {
        if matches!(cell, Cell::Null) { Some(None) } else { T::from_cell(cell).map(Some) }
    }
}

/// Makes a struct of a row. A field that is given no value is read from the column of its name.
macro_rules! from_row {
    ($row:ident => $type:ident { $($field:ident $(: $value:expr)?),* $(,)? }) => {
        $type { $($field: $crate::backend::driver::from_row!($row, $field $(, $value)?)),* }
    };
    ($row:ident, $field:ident) => { $row.get(stringify!($field))? };
    ($row:ident, $field:ident, $value:expr) => { $value };
}
pub(in crate::backend) use from_row;

/// A row of a result. Reading a column moves its value out, so each is read once.
pub struct Row {
    names: Arc<[String]>,
    cells: Vec<Cell>,
}

impl Row {
    pub fn new(names: Arc<[String]>, cells: Vec<Cell>) -> Self {
        Self { names, cells }
    }

    pub fn get<T: FromCell>(&mut self, name: &str) -> Result<T> {
        let at = self.names.iter().position(|it| it == name);
        at.and_then(|at| self.read(at)).ok_or_else(|| unreadable(format!("the column {name}")))
    }

    /// The value of a row that has one column.
    pub fn only<T: FromCell>(&mut self) -> Result<T> {
        self.read(0).ok_or_else(|| unreadable("the only column"))
    }

    pub fn json<T: serde::de::DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        serde_json::from_str(&self.get::<String>(name)?).map_err(unreadable)
    }

    /// All values, in the order in which they were selected.
    pub fn into_cells(self) -> Vec<Cell> {
        self.cells
    }

    fn read<T: FromCell>(&mut self, at: usize) -> Option<T> {
        T::from_cell(std::mem::take(self.cells.get_mut(at)?))
    }
}

pub fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::internal("the database returned something unreadable").caused_by(cause)
}
