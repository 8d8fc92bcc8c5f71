//! Runs statements on a SQLite connection without holding up the request threads.
//!
//! A short read takes less time than a trip to another thread, so it runs in place, under a budget.
//! Longer reads, and all writes, which wait for the disk, run on a thread that may block.

use crate::backend::driver::{
    batch::{Batch, Begin, lock_wait},
    fault::{Fault, Kind},
    value::{Cell, Param, Row, Statement},
};
use rusqlite::{
    ErrorCode, ToSql, params_from_iter,
    types::{Assign, Value},
};
use serde_json::json;
use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};
use tokio::{sync::Mutex, task::spawn_blocking};

/// The budget is counted in steps of this many of SQLite's instructions.
const STEP_INSTRUCTIONS: i32 = 1000;
/// Enough for a full page of a listing.
const IN_PLACE_STEPS: i64 = 8;
/// A reader with more patience than this expects large results, so it never runs in place.
const IN_PLACE_PATIENCE: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(1);
const COMMIT: &str = "COMMIT";

/// A connection to a SQLite file, whose running statement can be stopped from outside.
pub struct Link {
    /// Locked for as long as a thread works on it, even if the sender has gone.
    session: Arc<Mutex<Session>>,
    /// When this runs out, SQLite stops the statement that it is running.
    steps_left: Arc<AtomicI64>,
    only_reads: bool,
}

/// The part of a link that goes to whichever thread runs its statements.
struct Session {
    connection: rusqlite::Connection,
    /// Our statements in SQLite's dialect, each with the names of its columns.
    known: HashMap<String, (String, Arc<[String]>)>,
}

impl Link {
    pub(super) fn new(
        mut connection: rusqlite::Connection,
        only_reads: bool,
        set_up: &str,
        wait: Duration,
    ) -> rusqlite::Result<Self> {
        let steps_left = Arc::new(AtomicI64::new(i64::MAX));
        let steps = steps_left.clone();
        connection
            .progress_handler(STEP_INSTRUCTIONS, Some(move || steps.fetch_sub(1, Relaxed) <= 0))?;
        connection.busy_timeout(Duration::ZERO)?;
        connection.set_prepared_statement_cache_capacity(256);
        while_busy(&steps_left, wait, || connection.execute_batch(set_up))?;
        let session = Arc::new(Mutex::new(Session { connection, known: HashMap::new() }));
        Ok(Self { session, steps_left, only_reads })
    }

    pub async fn send(&mut self, batch: Batch<'_>) -> Result<Vec<Vec<Row>>, Fault> {
        let begin = batch.begin.map(|begin| match begin {
            Begin::Snapshot => Statement::script("BEGIN"),
            Begin::Writing => Statement::script("BEGIN IMMEDIATE"),
        });
        let commit = batch.commit.then(|| Statement::script(COMMIT));
        let all: Vec<_> = begin.iter().chain(batch.statements).chain(&commit).collect();
        let (mut session, mut results) = (self.session.clone().lock_owned().await, Vec::new());
        if self.only_reads && batch.patience <= IN_PLACE_PATIENCE {
            self.steps_left.store(IN_PLACE_STEPS, Relaxed);
            // Whatever stops a read here, it can simply be run again on the other thread.
            results
                .extend(all.iter().map_while(|it| session.run(&it.sql, it.params.as_deref()).ok()));
        }
        let copied = |it: &&Statement<'_>| (it.sql.to_string(), it.params.as_deref().map(owned));
        let rest: Vec<_> = all[results.len()..].iter().map(copied).collect();
        if !rest.is_empty() {
            let (steps_left, wait) = (self.steps_left.clone(), lock_wait(batch.patience));
            steps_left.store(i64::MAX, Relaxed);
            let work = spawn_blocking(move || {
                let run = |(sql, params): &(String, Option<Vec<Value>>)| {
                    while_busy(&steps_left, wait, || session.run(sql, params.as_deref()))
                        .map_err(|error| fault(sql, &error))
                };
                rest.iter().map(run).collect::<Result<Vec<_>, _>>()
            });
            results.extend(work.await.map_err(Fault::broken)??);
        }
        Ok(results.into_iter().skip(begin.iter().len()).take(batch.statements.len()).collect())
    }

    pub async fn reset(&mut self) -> bool {
        self.steps_left.store(0, Relaxed);
        let session = self.session.clone().lock_owned().await;
        self.steps_left.store(i64::MAX, Relaxed);
        let rolled_back = spawn_blocking(move || {
            let connection = &session.connection;
            connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok()
        });
        rolled_back.await.unwrap_or(false)
    }

    /// The last connection to close folds the log into the file, which takes time.
    pub async fn close(self) {
        let _ = spawn_blocking(move || drop(self)).await;
    }
}

impl Session {
    fn run(&mut self, sql: &str, params: Option<&[impl ToSql]>) -> rusqlite::Result<Vec<Row>> {
        let Some(params) = params else {
            return self.connection.execute_batch(sql).map(|()| Vec::new());
        };
        if !self.known.contains_key(sql) {
            let respelled = respell(sql);
            let statement = self.connection.prepare_cached(&respelled)?;
            let names = statement.column_names().map(String::from).collect();
            self.known.insert(sql.to_owned(), (respelled, names));
        }
        let (respelled, names) = &self.known[sql];
        let read = |row: &rusqlite::Row<'_>| {
            let cells = (0..names.len()).map(|at| Ok(cell(row.get(at)?)));
            Ok(Row::new(names.clone(), cells.collect::<rusqlite::Result<_>>()?))
        };
        let mut statement = self.connection.prepare_cached(respelled)?;
        statement.query_map(params_from_iter(params), read)?.collect()
    }
}

/// Tries again while another process has the file locked. SQLite's own waiting cannot be stopped,
/// and its pauses grow so long that a busy server would starve the command line.
fn while_busy<T>(
    steps_left: &AtomicI64,
    wait: Duration,
    mut attempt: impl FnMut() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && started.elapsed() < wait
                    && steps_left.load(Relaxed) > 0 =>
            {
                std::thread::sleep(BUSY_PAUSE);
            }
            done => return done,
        }
    }
}

fn fault(sql: &str, error: &rusqlite::Error) -> Fault {
    let refused =
        sql != COMMIT || error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation);
    Fault::new(if refused { Kind::Refused } else { Kind::Unclear }, error)
}

/// Turns our SQL, which is written for Postgres, into SQLite's.
fn respell(sql: &str) -> String {
    let sql = sql
        .replace("alga.", "alga_")
        // SQLite peeks at a bare parameter's value, and then compiles the statement for each new one.
        .replace('$', "+?")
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

impl ToSql for Param<'_> {
    fn to_sql(&self, place: Assign<'_>) -> rusqlite::Result<()> {
        match self {
            Self::Text(it) => it.to_sql(place),
            Self::Bytes(it) => it.to_sql(place),
            other => copy(other).to_sql(place),
        }
    }
}

/// Copies parameters for another thread.
fn owned(params: &[Param<'_>]) -> Vec<Value> {
    params.iter().map(copy).collect()
}

fn copy(param: &Param<'_>) -> Value {
    match *param {
        Param::Bool(it) => it.into(),
        Param::Int(it) => it.into(),
        Param::Text(it) => it.map(String::from).into(),
        Param::OwnedText(ref it) => it.clone().into(),
        Param::Uuid(it) => it.map(Vec::from).into(),
        Param::Bytes(it) => it.to_vec().into(),
        Param::Ints(it) => json!(it).to_string().into(),
        Param::List(_) => Value::Null,
    }
}

fn cell(value: Value) -> Cell {
    match value {
        Value::Null | Value::Real(_) => Cell::Null,
        Value::Integer(it) => Cell::Int(it),
        Value::Text(it) => Cell::Text(it),
        Value::Blob(it) => Cell::Bytes(it),
    }
}
