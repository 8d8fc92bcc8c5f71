//! What is particular to Postgres.

pub mod citus;
pub mod fast_write;

use super::{
    Connection, Target,
    migrate::{Migration, migration},
    value::{Param, Row},
};
use crate::model::{Error, Result};
use sqlx::{
    ConnectOptions, Executor, PgConnection, Postgres, SqlSafeStr,
    error::DatabaseError,
    postgres::{PgArguments, PgConnectOptions, PgSslMode},
    query::Query,
};
use std::{io::ErrorKind, sync::Once};

pub const MIGRATIONS: &[Migration] = &[migration!("0001_initial"), migration!("0002_fast_write")];

/// Set after connecting, since poolers refuse unknown start-up parameters.
///
/// A lock wait ends before the host's own patience does, which leaves no doubt that nothing was
/// written. The idle timeout frees a tenant whose lock is held by a host that has hung. Every
/// statement of ours has an index to use, and a plan cached while a table was small must not scan
/// it later.
const SESSION: &str = "
    SET default_transaction_isolation = 'read committed';
    SET lock_timeout = '4s';
    SET idle_in_transaction_session_timeout = '10s';
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

/// Planning a statement anew costs more than running it; only Citus needs the parameters, to route.
const WITHOUT_CITUS: &str = "SET plan_cache_mode = force_generic_plan";

pub(super) fn target(url: &str) -> Result<Target> {
    let options: PgConnectOptions = url.parse().map_err(|error| {
        Error::invalid("database", format!("the database URL is wrong: {error}"))
    })?;
    let name = options.get_application_name().unwrap_or("alga-host").to_owned();
    let options = options.application_name(&name).extra_float_digits(None);
    Ok(Target::Postgres(Box::new(
        options.statement_cache_capacity(256).disable_statement_logging(),
    )))
}

pub async fn open(options: &PgConnectOptions) -> sqlx::Result<PgConnection> {
    let mut connection = match options.connect().await {
        // `prefer` goes on without TLS when the handshake fails, as libpq does. It matters for
        // Citus, which makes itself an X.509 version 1 certificate that rustls will not read.
        Err(error)
            if failed_handshake(&error) && matches!(options.get_ssl_mode(), PgSslMode::Prefer) =>
        {
            static WARNING: Once = Once::new();
            WARNING.call_once(|| tracing::warn!("connecting to Postgres without TLS: {error}"));
            options.clone().ssl_mode(PgSslMode::Disable).connect().await
        }
        opened => opened,
    }?;
    connection.execute(SESSION).await?;
    let has_citus = connection.fetch_optional(citus::IS_PRESENT).await?.is_some();
    connection.execute(if has_citus { citus::SESSION } else { WITHOUT_CITUS }).await?;
    Ok(connection)
}

fn failed_handshake(error: &sqlx::Error) -> bool {
    matches!(error, sqlx::Error::Io(error) if error.kind() == ErrorKind::InvalidData)
}

const NEEDS_SESSIONS: &str = "the database is behind a pooler in transaction or statement mode, \
                              which loses settings and prepared statements; use pool_mode = session";

/// Refuses, by name, a server that would fail in obscure ways later.
pub async fn check_server(first: &mut Connection, second: &mut Connection) -> Result<()> {
    let sql = "SELECT current_setting('server_encoding'), pg_backend_pid()";
    let read = |row: &mut Row| Ok((row.take::<String>()?, row.take::<i32>()?));
    let (encoding, process) = first.one(sql, &[], read).await?;
    if encoding != "UTF8" {
        let message =
            format!("the database's encoding is {encoding}; create one with ENCODING 'UTF8'");
        return Err(Error::invalid("database", message));
    }
    if second.one(sql, &[], read).await?.1 == process {
        return Err(Error::invalid("database", NEEDS_SESSIONS));
    }
    Ok(())
}

pub fn respell(sql: &str) -> String {
    sql.replace("{now}", "CAST(1000 * date_part('epoch', statement_timestamp()) AS bigint)")
}

pub fn bind(sql: impl SqlSafeStr, params: &[Param<'_>]) -> Query<'static, Postgres, PgArguments> {
    params.iter().fold(sqlx::query(sql), |query, param| match *param {
        Param::Bool(value) => query.bind(value),
        Param::Int(value) => query.bind(value),
        Param::Text(value) => query.bind(value),
        Param::Uuid(value) => query.bind(value),
        Param::Bytes(value) => query.bind(value),
        Param::Ints(value) => query.bind(value),
        Param::Texts(value) => query.bind(value),
    })
}

/// Whether the server is shutting down or has ended the session.
pub fn ends_session(error: &dyn DatabaseError) -> bool {
    error.code().is_some_and(|code| code.starts_with("57P"))
}

/// Names a cause that the server's own words would hide.
pub fn explain(error: &sqlx::Error) -> Option<Error> {
    let code = error.as_database_error()?.code()?;
    let statement_is_doubled_or_missing = matches!(&*code, "42P05" | "26000");
    statement_is_doubled_or_missing.then(|| super::connection::database_error(NEEDS_SESSIONS))
}
