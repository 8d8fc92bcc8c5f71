//! Parameters and rows that work on both drivers.

use crate::model::{Error, Millis, Result};
use sqlx::{Decode, Postgres, Row as _, Sqlite, postgres::PgRow, sqlite::SqliteRow};
use uuid::Uuid;

#[derive(Clone, Copy)]
pub enum Param<'a> {
    Bool(bool),
    Int(Option<i64>),
    Text(Option<&'a str>),
    Uuid(Option<Uuid>),
    Bytes(&'a [u8]),
    /// Lists are for `= ANY($n)`.
    Ints(&'a [i64]),
    Texts(&'a [&'a str]),
}

macro_rules! params {
    ($($value:expr),* $(,)?) => { [$($crate::backend::value::Param::from($value)),*] };
}
pub(super) use params;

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
    &'a [i64] => |it| Self::Ints(it);
    &'a [&'a str] => |it| Self::Texts(it);
}

pub enum DriverRow {
    Postgres(PgRow),
    Sqlite(SqliteRow),
}

/// A row whose columns are taken from left to right.
pub struct Row {
    source: DriverRow,
    column: usize,
}

impl Row {
    pub fn new(source: DriverRow) -> Self {
        Self { source, column: 0 }
    }

    pub fn take<T>(&mut self) -> Result<T>
    where
        T: for<'r> Decode<'r, Postgres> + for<'r> Decode<'r, Sqlite>,
    {
        self.column += 1;
        match &self.source {
            DriverRow::Postgres(row) => row.try_get_unchecked(self.column - 1),
            DriverRow::Sqlite(row) => row.try_get_unchecked(self.column - 1),
        }
        .map_err(unreadable)
    }

    pub fn time(&mut self) -> Result<Millis> {
        self.take().map(Millis)
    }

    pub fn optional_time(&mut self) -> Result<Option<Millis>> {
        Ok(self.take::<Option<i64>>()?.map(Millis))
    }

    pub fn revision(&mut self) -> Result<u64> {
        self.take::<i64>().map(i64::unsigned_abs)
    }

    pub fn json<T: serde::de::DeserializeOwned>(&mut self) -> Result<T> {
        serde_json::from_str(&self.take::<String>()?).map_err(unreadable)
    }
}

pub fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::internal("the database returned something unreadable").caused_by(cause)
}
