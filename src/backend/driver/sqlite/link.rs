//! Runs statements on a SQLite connection, which sqlx keeps on a thread of its own.

use crate::backend::driver::{
    batch::{Batch, Begin, lock_wait},
    fault::{Fault, Kind},
    value::{Cell, Param, Row, Statement},
};
use futures_util::TryStreamExt;
use serde_json::json;
use sqlx::{
    Arguments, AssertSqlSafe, Column, ConnectOptions, Connection, Either, Error, Executor,
    Row as _, TypeInfo, ValueRef,
    sqlite::{SqliteArguments, SqliteConnectOptions, SqliteConnection, SqliteRow},
};
use std::{
    collections::HashMap,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

/// So many statements go to the thread as one text. That is enough for a save, and makes the pieces
/// of a long run of one statement alike, so that they stay compiled.
const STATEMENTS_PER_HOP: usize = 16;
/// After so many of its instructions, SQLite asks whether to stop.
const STEP_INSTRUCTIONS: i32 = 1000;
const BUSY_PAUSE: Duration = Duration::from_millis(1);
const COMMIT: &str = "COMMIT";

/// A connection to a SQLite file, whose running statement can be stopped from outside.
pub struct Link {
    connection: SqliteConnection,
    is_stopped: Arc<AtomicBool>,
    known: HashMap<String, Arc<Respelled>>,
}

/// One of our statements in SQLite's dialect.
struct Respelled {
    sql: String,
    /// For each `?`, the parameter that it stands for. Numbers would clash among joined statements.
    params: Vec<usize>,
    columns: OnceLock<Arc<[String]>>,
}

impl Link {
    pub(super) async fn open(options: &SqliteConnectOptions) -> Result<Self, Error> {
        let (mut connection, is_stopped) = (options.connect().await?, Arc::<AtomicBool>::default());
        let flag = is_stopped.clone();
        connection
            .lock_handle()
            .await?
            .set_progress_handler(STEP_INSTRUCTIONS, move || !flag.load(Relaxed));
        Ok(Self { connection, is_stopped, known: HashMap::new() })
    }

    /// It tries again while another process has the file locked. SQLite's own waiting cannot be
    /// stopped, and its pauses grow so long that a busy server would starve the command line.
    pub async fn send(&mut self, batch: Batch<'_>) -> Result<Vec<Vec<Row>>, Fault> {
        let begin = batch.begin.map(|begin| match begin {
            Begin::Snapshot => Statement::new("BEGIN", []),
            Begin::Writing => Statement::new("BEGIN IMMEDIATE", []),
        });
        let commit = batch.commit.then(|| Statement::new(COMMIT, []));
        let all: Vec<_> = begin.iter().chain(batch.statements).chain(&commit).collect();
        let (mut results, started) = (Vec::new(), Instant::now());
        while let rest @ [first, ..] = &all[results.len()..] {
            let ran = match first.params {
                None => self
                    .connection
                    .execute(AssertSqlSafe(&*first.sql))
                    .await
                    .map(|_| results.push(Vec::new())),
                Some(_) => self.hop(rest, &mut results).await,
            };
            let Err(error) = ran else { continue };
            // The low byte is the primary code: 5 for busy, 19 for a constraint.
            let code = error.as_database_error().and_then(|it| it.code()?.parse::<i32>().ok());
            let was_commit = all.get(results.len()).is_none_or(|it| it.sql == COMMIT);
            match code.map(|it| it & 0xff) {
                Some(5) if started.elapsed() < lock_wait(batch.timeout) => {
                    tokio::time::sleep(BUSY_PAUSE).await
                }
                Some(code) if code == 19 || !was_commit => {
                    return Err(Fault::new(Kind::Refused, error));
                }
                _ => return Err(Fault::new(Kind::Unclear, error)),
            }
        }
        Ok(results.into_iter().skip(begin.iter().len()).take(batch.statements.len()).collect())
    }

    /// Runs the next statements in one trip to the thread, and adds the rows of each that succeeds.
    async fn hop(
        &mut self,
        statements: &[&Statement<'_>],
        results: &mut Vec<Vec<Row>>,
    ) -> Result<(), Error> {
        let (mut text, mut arguments, mut sent) =
            (String::new(), SqliteArguments::default(), Vec::new());
        for Statement { sql, params } in statements.iter().take(STATEMENTS_PER_HOP) {
            let Some(params) = params else { break };
            let respelled = self.respelled(sql);
            text.extend([&respelled.sql, ";"]);
            for param in respelled.params.iter().map(|at| params.get(*at)) {
                bind(&mut arguments, param.unwrap_or(&Param::Int(None))).map_err(Error::Encode)?;
            }
            sent.push(respelled);
        }
        let mut answers =
            self.connection.fetch_many(sqlx::query_with(AssertSqlSafe(text), arguments));
        for Respelled { columns, .. } in sent.iter().map(|it| &**it) {
            let mut rows = Vec::new();
            while let Either::Right(row) = answers.try_next().await?.ok_or(Error::WorkerCrashed)? {
                let names = || row.columns().iter().map(|it| it.name().to_owned()).collect();
                let cells = (0..row.len()).map(|at| cell(&row, at)).collect::<Result<_, _>>()?;
                rows.push(Row::new(columns.get_or_init(names).clone(), cells));
            }
            results.push(rows);
        }
        Ok(())
    }

    fn respelled(&mut self, sql: &str) -> Arc<Respelled> {
        let known = self.known.get(sql).cloned();
        known.unwrap_or_else(|| self.known.entry(sql.into()).or_insert(respell(sql).into()).clone())
    }

    pub async fn reset(&mut self) -> bool {
        self.is_stopped.store(true, Relaxed);
        let is_idle = self.connection.ping().await.is_ok();
        self.is_stopped.store(false, Relaxed);
        // The savepoint begins a transaction if there is none to roll back.
        is_idle && self.connection.execute("SAVEPOINT s; ROLLBACK").await.is_ok()
    }

    /// The last connection to close folds the log into the file, which takes time.
    pub async fn close(self) {
        let _ = self.connection.close().await;
    }
}

/// Turns our SQL, which is written for Postgres, into SQLite's.
fn respell(sql: &str) -> Respelled {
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
    Respelled { sql, params, columns: OnceLock::new() }
}

fn bind(
    arguments: &mut SqliteArguments,
    param: &Param<'_>,
) -> Result<(), sqlx::error::BoxDynError> {
    match param {
        Param::Bool(it) => arguments.add(it),
        Param::Int(it) => arguments.add(it),
        Param::Text(it) => arguments.add(it),
        Param::OwnedText(it) => arguments.add(it),
        Param::Uuid(it) => arguments.add(it.map(Vec::from)),
        Param::Bytes(it) => arguments.add(it),
        Param::Ints(_) | Param::List(_) => arguments.add(json!(param).to_string()),
    }
}

fn cell(row: &SqliteRow, at: usize) -> Result<Cell, Error> {
    let value = row.try_get_raw(at)?;
    Ok(match value.type_info().name() {
        _ if value.is_null() => Cell::Null,
        "INTEGER" => Cell::Int(row.try_get_unchecked(at)?),
        "TEXT" => Cell::Text(row.try_get_unchecked(at)?),
        "BLOB" => Cell::Bytes(row.try_get_unchecked(at)?),
        _ => Cell::Null,
    })
}
