//! What is particular to SQLite.

pub mod fast_write;

use super::{
    CALL_PATIENCE, Target,
    migrate::{Migration, migration},
    value::Param,
};
use crate::model::{Error, Result};
use serde_json::json;
use sqlx::{
    ConnectOptions, SqlSafeStr, Sqlite, SqliteConnection,
    query::Query,
    sqlite::{SqliteArguments, SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous},
};
use std::{path::Path, time::Duration};

pub const MIGRATIONS: &[Migration] = &[migration!("0001_initial"), migration!("0002_fast_write")];

/// `location` is what follows `sqlite:`.
pub(super) fn target(location: &str) -> Result<Target> {
    let location = location.strip_prefix("//").unwrap_or(location);
    // Other tools' URLs carry `?mode=rwc`, which is what we do anyway.
    let path = Path::new(location.strip_suffix("?mode=rwc").unwrap_or(location));
    if location.is_empty() || location.contains(":memory:") || location.contains("mode=memory") {
        return Err(Error::invalid("database", "SQLite needs a file: sqlite://PATH"));
    }
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder).map_err(|error| {
            Error::invalid("database", format!("cannot create {}: {error}", folder.display()))
        })?;
    }
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(CALL_PATIENCE)
        // Deleted content is overwritten wherever that costs no extra I/O.
        .pragma("secure_delete", "FAST")
        // An import may grow the log greatly; this gives the space back.
        .pragma("journal_size_limit", "67108864")
        .statement_cache_capacity(256)
        // A page of results then crosses from the driver's thread without a pause.
        .row_buffer_size(256)
        .disable_statement_logging();
    Ok(Target::Sqlite(Box::new(options)))
}

pub async fn open(options: &SqliteConnectOptions) -> sqlx::Result<SqliteConnection> {
    loop {
        match options.connect().await {
            // Switching a new file to WAL does not wait for other processes that do the same.
            Err(sqlx::Error::Database(error)) if error.message().contains("locked") => {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            opened => return opened,
        }
    }
}

pub fn respell(sql: &str) -> String {
    let sql = sql
        .replace("alga.", "alga_")
        // SQLite peeks at a bare parameter's value, and then compiles the statement for each new one.
        .replace('$', "+$")
        .replace(" FOR UPDATE SKIP LOCKED", "")
        .replace(" FOR UPDATE", "")
        .replace(" FOR KEY SHARE", "")
        .replace("{now}", "CAST(round(1000 * unixepoch('subsec')) AS INTEGER)");
    let mut pieces = sql.split("= ANY(");
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |done, piece| {
        format!("{done}IN (SELECT value FROM json_each({}", piece.replacen(')', "))", 1))
    })
}

pub fn bind(sql: impl SqlSafeStr, params: &[Param<'_>]) -> Query<'static, Sqlite, SqliteArguments> {
    params.iter().fold(sqlx::query(sql), |query, param| match *param {
        Param::Bool(value) => query.bind(value),
        Param::Int(value) => query.bind(value),
        Param::Text(value) => query.bind(value),
        Param::Uuid(value) => query.bind(value),
        Param::Bytes(value) => query.bind(value),
        Param::Ints(value) => query.bind(json!(value).to_string()),
        Param::Texts(value) => query.bind(json!(value).to_string()),
    })
}
