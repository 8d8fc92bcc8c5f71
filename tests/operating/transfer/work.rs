//! Counts what a command makes its database do: instructions on SQLite, and pages on Postgres.

use crate::support::*;
use alga_host::admin::Admin;
use libsqlite3_sys as ffi;
use std::{
    collections::BTreeMap,
    ffi::{CStr, c_char, c_int, c_uint, c_void},
    sync::Mutex,
};

/// By the SQLite files that are being watched.
static INSTRUCTIONS: Mutex<BTreeMap<String, i64>> = Mutex::new(BTreeMap::new());

/// Leaves out what it costs to open a host.
pub async fn work_of(db: &Db, verb: impl AsyncFnOnce(Admin)) -> i64 {
    let start = work_so_far(db).await;
    drop(db.host().await);
    let opened = work_so_far(db).await;
    verb(db.host().await.admin("test")).await;
    work_so_far(db).await - opened - (opened - start)
}

async fn work_so_far(db: &Db) -> i64 {
    if db.backend == Backend::Sqlite {
        // SAFETY: `watch` opens and closes no connection.
        assert_eq!(unsafe { ffi::sqlite3_auto_extension(Some(watch)) }, ffi::SQLITE_OK);
        let file = db.dir().canonicalize().unwrap().join("alga.db");
        return *INSTRUCTIONS.lock().unwrap().entry(file.display().to_string()).or_default();
    }
    // A session reports its counts when it ends.
    let end_others = "SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity \
                      WHERE datname = current_database() AND pid <> pg_backend_pid() \
                      AND backend_type = 'client backend'";
    db.sql(end_others).await;
    let pages = "SELECT CAST(coalesce(sum(heap_blks_hit + heap_blks_read + idx_blks_hit + idx_blks_read), 0) AS bigint) \
                 FROM pg_statio_user_tables";
    db.sql(pages).await[0]
}

unsafe extern "C" fn watch(
    connection: *mut ffi::sqlite3,
    _: *mut *mut c_char,
    _: *const ffi::sqlite3_api_routines,
) -> c_int {
    // SAFETY: SQLite passes an open connection, which outlives its own callback.
    unsafe {
        ffi::sqlite3_trace_v2(connection, ffi::SQLITE_TRACE_PROFILE, Some(count), connection.cast())
    }
}

unsafe extern "C" fn count(
    _: c_uint,
    connection: *mut c_void,
    statement: *mut c_void,
    _: *mut c_void,
) -> c_int {
    // SAFETY: this event passes the statement that has just ended, and every connection has a `main`.
    let (file, steps) = unsafe {
        (
            CStr::from_ptr(ffi::sqlite3_db_filename(connection.cast(), c"main".as_ptr())),
            ffi::sqlite3_stmt_status(statement.cast(), ffi::SQLITE_STMTSTATUS_VM_STEP, 1),
        )
    };
    if let Some(total) = INSTRUCTIONS.lock().unwrap().get_mut(&*file.to_string_lossy()) {
        *total += i64::from(steps);
    }
    0
}
