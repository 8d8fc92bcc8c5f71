//! Our statements, which are written for Postgres, in SQLite's dialect.

use crate::backend::driver::value::{Cell, Param};
use serde_json::json;
use std::sync::{Arc, OnceLock};

pub struct Respelled {
    pub sql: String,
    /// For each `?`, the parameter that it stands for. Numbers would clash among joined statements.
    params: Vec<usize>,
    pub columns: OnceLock<Arc<[String]>>,
}

impl Respelled {
    pub fn new(sql: &str) -> Self {
        let sql = sql
            .replace("alga.", "alga_")
            .replace(" FOR UPDATE SKIP LOCKED", "")
            .replace(" FOR UPDATE", "")
            .replace(" FOR KEY SHARE", "")
            .replace("{now}", "CAST(round(1000 * unixepoch('subsec')) AS INTEGER)");
        let mut pieces = sql.split('$');
        let (mut sql, mut params) = (pieces.next().unwrap_or_default().to_owned(), Vec::new());
        for piece in pieces {
            let rest = piece.trim_start_matches(|it: char| it.is_ascii_digit());
            params.extend(piece[..piece.len() - rest.len()].parse().map(|at: usize| at - 1));
            // SQLite peeks at a bare parameter's value, and then compiles the statement for each new one.
            sql = match sql.strip_suffix("= ANY(") {
                Some(start) => format!("{start}IN (SELECT value FROM json_each(+?){rest}"),
                None => format!("{sql}+?{rest}"),
            };
        }
        Self { sql, params, columns: OnceLock::new() }
    }

    /// The value of each `?`.
    pub fn values(&self, params: &[Param<'_>]) -> impl Iterator<Item = Cell> {
        self.params.iter().map(|at| params.get(*at).and_then(value).unwrap_or_default())
    }
}

fn value(param: &Param<'_>) -> Option<Cell> {
    Some(match param {
        Param::Bool(it) => Cell::Int((*it).into()),
        Param::Int(it) => Cell::Int((*it)?),
        Param::Text(it) => Cell::Text((*it)?.into()),
        Param::OwnedText(it) => Cell::Text(it.clone()),
        Param::Uuid(it) => Cell::Bytes((*it)?.into()),
        Param::Bytes(it) => Cell::Bytes(it.to_vec()),
        Param::Ints(_) | Param::List(_) => Cell::Text(json!(param).to_string()),
    })
}
