//! Our parameters and rows in Postgres's binary form.

use crate::backend::driver::value::{Cell, Param, Row};
use bytes::BytesMut;
use std::{error::Error, sync::Arc};
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

type Coded<T> = Result<T, Box<dyn Error + Send + Sync>>;

pub fn type_of(param: &Param<'_>) -> Type {
    match param {
        Param::Bool(_) => Type::BOOL,
        Param::Int(_) => Type::INT8,
        Param::Text(_) | Param::OwnedText(_) => Type::TEXT,
        Param::Uuid(_) => Type::UUID,
        Param::Bytes(_) => Type::BYTEA,
        Param::Ints(_) => Type::INT8_ARRAY,
        Param::List(items) => match items.first() {
            Some(Param::Bool(_)) => Type::BOOL_ARRAY,
            Some(Param::Int(_)) => Type::INT8_ARRAY,
            Some(Param::Uuid(_)) => Type::UUID_ARRAY,
            Some(Param::Bytes(_)) => Type::BYTEA_ARRAY,
            _ => Type::TEXT_ARRAY,
        },
    }
}

impl ToSql for Param<'_> {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Coded<IsNull> {
        match self {
            Self::Bool(it) => it.to_sql(kind, out),
            Self::Int(it) => it.to_sql(kind, out),
            Self::Text(it) => it.to_sql(kind, out),
            Self::OwnedText(it) => it.to_sql(kind, out),
            Self::Uuid(it) => it.as_ref().map(|id| &id.as_bytes()[..]).to_sql(kind, out),
            Self::Bytes(it) => it.to_sql(kind, out),
            Self::Ints(it) => it.to_sql(kind, out),
            Self::List(it) => it.to_sql(kind, out),
        }
    }

    /// Each statement is prepared with the types of its parameters.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl FromSql<'_> for Cell {
    fn from_sql(kind: &Type, raw: &[u8]) -> Coded<Self> {
        Ok(match *kind {
            Type::BOOL => Self::Int(bool::from_sql(kind, raw)?.into()),
            Type::INT4 => Self::Int(i32::from_sql(kind, raw)?.into()),
            Type::INT8 => Self::Int(i64::from_sql(kind, raw)?),
            Type::TEXT => Self::Text(String::from_sql(kind, raw)?),
            _ => Self::Bytes(raw.to_vec()),
        })
    }

    fn from_sql_null(_: &Type) -> Coded<Self> {
        Ok(Self::Null)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

pub fn names_of(columns: &[tokio_postgres::Column]) -> Arc<[String]> {
    columns.iter().map(|column| column.name().to_owned()).collect()
}

/// `names` are those of the columns, if they are known already.
pub fn read_rows(
    rows: &[tokio_postgres::Row],
    names: Option<&Arc<[String]>>,
) -> Result<Vec<Row>, tokio_postgres::Error> {
    let Some(first) = rows.first() else { return Ok(Vec::new()) };
    let names = names.cloned().unwrap_or_else(|| names_of(first.columns()));
    let read = |row: &tokio_postgres::Row| {
        let cells = (0..row.len()).map(|at| row.try_get(at)).collect::<Result<_, _>>()?;
        Ok(Row::new(names.clone(), cells))
    };
    rows.iter().map(read).collect()
}
