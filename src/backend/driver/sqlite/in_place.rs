//! Reads on the caller's own thread, through SQLite's C API.
//!
//! A short read takes less time than the trip to sqlx's thread, and sqlx has no call that avoids it.

#![allow(unsafe_code)]

use super::dialect::Respelled;
use crate::backend::driver::value::{Cell, Param, Row};
use libsqlite3_sys::*;
use std::ffi::{CStr, c_int};
use std::ptr::{NonNull, null_mut};
use std::{slice, sync::Arc};

/// The handle of a connection that sqlx has opened in SQLite's serialized mode.
#[derive(Clone, Copy)]
pub struct Handle(pub NonNull<sqlite3>);

/// A compiled statement. It must be dropped before its connection is.
pub struct Prepared {
    statement: NonNull<sqlite3_stmt>,
    columns: Arc<[String]>,
}

// SAFETY: in serialized mode, SQLite locks the connection in each call.
unsafe impl Send for Handle {}
unsafe impl Sync for Handle {}
unsafe impl Send for Prepared {}
unsafe impl Sync for Prepared {}

impl Prepared {
    pub fn new(Handle(connection): Handle, sql: &str) -> Option<Self> {
        let (length, mut statement) = (sql.len().try_into().ok()?, null_mut());
        // SAFETY: the link that holds the handle keeps the connection open. Each name is copied at once.
        unsafe {
            sqlite3_prepare_v2(
                connection.as_ptr(),
                sql.as_ptr().cast(),
                length,
                &mut statement,
                null_mut(),
            );
            let mut this = Self { statement: NonNull::new(statement)?, columns: Arc::default() };
            let name = |at| {
                let name = sqlite3_column_name(statement, at);
                (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
            };
            this.columns = (0..sqlite3_column_count(statement)).map(name).collect::<Option<_>>()?;
            Some(this)
        }
    }

    /// `None` if anything stops it.
    pub fn run(&mut self, respelled: &Respelled, params: &[Param<'_>]) -> Option<Vec<Row>> {
        let (statement, mut rows) = (self.statement.as_ptr(), Vec::new());
        // SAFETY: the statement is live, and cells are read only while it stands on a row.
        unsafe {
            let mut values = (1..).zip(respelled.values(params));
            values.all(|(at, value)| bind(statement, at, &value) == SQLITE_OK).then_some(())?;
            while sqlite3_step(statement) == SQLITE_ROW {
                let cells = (0..self.columns.len() as c_int).map(|at| cell(statement, at));
                let Some(cells) = cells.collect() else {
                    sqlite3_reset(statement);
                    return None;
                };
                rows.push(Row::new(self.columns.clone(), cells));
            }
            // Resetting gives the error of the last step.
            (sqlite3_reset(statement) == SQLITE_OK).then_some(rows)
        }
    }
}

impl Drop for Prepared {
    fn drop(&mut self) {
        // SAFETY: nothing else has this statement.
        unsafe { sqlite3_finalize(self.statement.as_ptr()) };
    }
}

unsafe fn bind(statement: *mut sqlite3_stmt, at: c_int, value: &Cell) -> c_int {
    let (copy, utf8) = (SQLITE_TRANSIENT(), SQLITE_UTF8 as u8);
    // SAFETY: SQLite copies the bytes before it returns.
    unsafe {
        match value {
            Cell::Null => sqlite3_bind_null(statement, at),
            Cell::Int(it) => sqlite3_bind_int64(statement, at, *it),
            Cell::Text(it) => {
                sqlite3_bind_text64(statement, at, it.as_ptr().cast(), it.len() as u64, copy, utf8)
            }
            Cell::Bytes(it) => {
                sqlite3_bind_blob64(statement, at, it.as_ptr().cast(), it.len() as u64, copy)
            }
        }
    }
}

unsafe fn cell(statement: *mut sqlite3_stmt, at: c_int) -> Option<Cell> {
    // SAFETY: the bytes last until the next step, and are copied before that.
    unsafe {
        let bytes =
            || match (sqlite3_column_blob(statement, at), sqlite3_column_bytes(statement, at)) {
                (_, 0) => Some(Vec::new()),
                (start, _) if start.is_null() => None,
                (start, length) => {
                    Some(slice::from_raw_parts(start.cast(), length as usize).to_vec())
                }
            };
        Some(match sqlite3_column_type(statement, at) {
            SQLITE_INTEGER => Cell::Int(sqlite3_column_int64(statement, at)),
            SQLITE_TEXT => Cell::Text(String::from_utf8(bytes()?).ok()?),
            SQLITE_BLOB => Cell::Bytes(bytes()?),
            _ => Cell::Null,
        })
    }
}
