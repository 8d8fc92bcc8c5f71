//! Embedded migrations. A run is one transaction under one lock, so a crash leaves the old schema
//! and processes that start together take turns.

use super::citus;
use super::save_function;
use crate::backend::driver::{Connection, OPERATOR_TIMEOUT, Pools, Row, params};
use crate::model::values::metadata::{Filter, UNTAGGED};
use crate::model::{Error, Reason, Result};
use serde::Serialize;
use uuid::Uuid;

/// The SQL that leads to a schema version, and the SQL that leads back from it.
struct Migration {
    up: &'static str,
    down: &'static str,
}

/// The text of some migration files, one after another.
macro_rules! files {
    ($kind:literal: $($name:literal),+) => {
        concat!($(include_str!(concat!("../", $kind, "/migrations/", $name, ".sql"))),+)
    };
}

/// Every migration, for one kind of database.
macro_rules! migrations {
    ($kind:literal) => {
        &[
            Migration { up: files!($kind: "0001_initial.up"), down: files!($kind: "0001_initial.down") },
            Migration { up: files!($kind: "0002_fast_write.up"), down: files!($kind: "0002_fast_write.down") },
            // This one also undoes the one before it.
            Migration {
                up: files!($kind: "0003_stamps.up", "0002_fast_write.down"),
                down: files!($kind: "0003_stamps.down", "0002_fast_write.up"),
            },
            Migration {
                up: files!($kind: "0004_versions.up"),
                down: files!($kind: "0004_versions.down"),
            },
            Migration { up: files!($kind: "0005_indexes.up"), down: files!($kind: "0005_indexes.down") },
            Migration {
                up: files!($kind: "0006_placement.up"),
                down: files!($kind: "0006_placement.down"),
            },
            Migration { up: files!($kind: "0007_upkeep.up"), down: files!($kind: "0007_upkeep.down") },
            Migration { up: files!($kind: "0008_features.up"), down: files!($kind: "0008_features.down") },
        ]
    };
}

/// The schema version that brought placements.
const WITH_MOVES: usize = 6;
/// The schema version from which metadata of many fields has no tags.
const WITH_UNTAGGED: usize = 7;

/// What the hosts of older schemas would mishandle: the version that brought it, a query that finds
/// any use of it, and how to be rid of it.
const NEEDS_VERSION: [(usize, &str, &str); 10] = [
    (
        8,
        "SELECT 1 FROM alga.chunks LIMIT 1",
        "has no files; first delete them, and a minute later run `alga-host sweep`",
    ),
    (
        8,
        r#"SELECT 1 FROM alga.scopes WHERE indexes LIKE '%"each":%' OR indexes LIKE '%"sums":%' LIMIT 1"#,
        "has no totals and no indexes with `each`; first upgrade to manifests without them",
    ),
    (
        8,
        "SELECT 1 FROM alga.scopes WHERE kept_days > 0 LIMIT 1",
        "has no history; first erase it with `alga-host quota set --history-days 0`",
    ),
    (
        8,
        "SELECT 1 FROM alga.scopes WHERE name = '.jobs' LIMIT 1",
        "has no jobs; first purge each install that has declared any",
    ),
    (
        7,
        CONVERTING,
        "cannot read a namespace that an upgrade has left half encrypted; first run `alga-host sweep`",
    ),
    (
        7,
        "SELECT 1 FROM alga.scopes WHERE placement = 'abandoned' LIMIT 1",
        "does not know abandoned copies; first erase them with `alga-host tenant erase-copy`",
    ),
    (
        7,
        "SELECT 1 FROM alga.imports WHERE phase = 'committed' OR store_id = 0 LIMIT 1",
        "would keep half of an import; first let it end, or run `alga-host sweep`",
    ),
    (
        WITH_MOVES,
        "SELECT 1 FROM alga.scopes WHERE placement IS NOT NULL LIMIT 1",
        "would serve the copies of tenants that live elsewhere; first finish or abort each move, \
         and erase the old copies",
    ),
    (
        5,
        "SELECT 1 FROM alga.scopes WHERE indexes IS NOT NULL LIMIT 1",
        "has no indexes; first upgrade each install that has any to a manifest without them",
    ),
    (
        5,
        WITH_SECRETS,
        "has no secret namespaces; first purge each install that has any, or upgrade it with --force \
     to a manifest that declares them as plain",
    ),
];

/// A query for the installs with a secret namespace, whose definitions alone have this member.
pub(in crate::backend) const WITH_SECRETS: &str = r#"SELECT tenant_id, install_id, store_id, definition FROM alga.installs
    WHERE successor IS NULL AND definition LIKE '%"namespaces+secrets":{%'"#;

/// A query for the installs whose values are being converted. An index has the same condition.
pub(in crate::backend) const CONVERTING: &str = r#"SELECT tenant_id, install_id, store_id FROM alga.installs
    WHERE definition LIKE '%"namespaces+converting":{%'"#;

/// The key is "algahost" in ASCII.
const POSTGRES_LOCK: &str = "SELECT pg_advisory_xact_lock(7020099913610851188)";

const MOST_DEADLOCKS: usize = 10;

/// The report of `migrate`: the schema's versions before and after.
#[derive(Serialize)]
pub struct Migrated {
    pub from: usize,
    pub to: usize,
    /// Whether the tables are distributed by Citus.
    pub distributed: bool,
}

/// What opening a database may do to its schema.
#[derive(Clone, Copy, PartialEq)]
pub enum SchemaChange {
    None,
    /// It may create the file and the tables, where there are none.
    Create,
    /// It may also upgrade them, which ends the service of any older server that is running.
    Upgrade,
}

/// A database's schema version, 0 if it has no schema, beside the one that this host uses.
#[derive(Clone, Copy)]
pub struct Versions {
    found: usize,
    own: usize,
}

impl Versions {
    async fn read(connection: &mut Connection) -> Result<Self> {
        let has_table = match connection.is_postgres() {
            true => {
                "SELECT 1 FROM pg_tables WHERE schemaname = 'alga' AND tablename = 'migrations'"
            }
            false => "SELECT 1 FROM sqlite_schema WHERE name = 'alga_migrations'",
        };
        let sql = "SELECT coalesce(max(version), 0) FROM alga.migrations";
        let found = match connection.exists(has_table, &[]).await? {
            true => connection.one(sql, &[], Row::only::<i64>).await? as usize,
            false => 0,
        };
        Ok(Self { found, own: migrations(connection).len() })
    }

    /// Refuses a schema that is newer than this host knows.
    pub(in crate::backend) fn check_known(self) -> Result<()> {
        let Self { found, own } = self;
        if found <= own {
            return Ok(());
        }
        let message = format!(
            "the database is at schema version {found}, newer than this alga-host knows ({own}); \
             upgrade alga-host, or run `migrate --to {own}` with the newer one"
        );
        Err(Error::invalid("database", message))
    }

    /// Refuses any schema but this host's own.
    pub(in crate::backend) fn check_same(self) -> Result<()> {
        let Self { found, own } = self;
        if found >= own {
            return self.check_known();
        }
        let message = format!(
            "the database is at schema version {found}, and this alga-host needs {own}; \
             run `alga-host migrate`, after which older servers cannot use it"
        );
        Err(Error::invalid("database", message))
    }
}

impl Pools {
    /// Asks the database, however many calls are waiting for it.
    pub(in crate::backend) async fn schema_versions(&self) -> Result<Versions> {
        Versions::read(&mut self.reader_without_queue().await?).await
    }

    /// Brings the schema up to date, or refuses if that is more than is allowed. When it already is,
    /// this takes no lock.
    pub(in crate::backend) async fn ensure_schema(
        &self,
        versions: Versions,
        allowed: SchemaChange,
    ) -> Result<()> {
        let may_step = match allowed {
            SchemaChange::None if versions.found == 0 => {
                self.close().await;
                return Err(Error::no_database("the database has no tables of alga-host"));
            }
            SchemaChange::None | SchemaChange::Create => versions.found == 0,
            SchemaChange::Upgrade => versions.found < versions.own,
        };
        if may_step {
            return self.step(None, false, false).await.map(drop);
        }
        versions.check_same()?;
        let mut connection = self.reader().await?;
        if citus::is_present(&mut connection).await?
            && !citus::is_distributed(&mut connection).await?
        {
            tracing::warn!("Citus is present but the tables are local; run `alga-host migrate`");
        }
        Ok(())
    }

    /// Steps to `target`, the newest by default, and converts plain tables where Citus is present.
    pub async fn migrate(&self, target: Option<usize>, force: bool) -> Result<Migrated> {
        self.step(target, force, true).await
    }

    /// Running servers take the tables' locks in more than one order, so no order of ours rules out
    /// a deadlock. A run that is chosen as its victim has changed nothing, and starts again.
    async fn step(&self, target: Option<usize>, force: bool, convert: bool) -> Result<Migrated> {
        for _ in 0..MOST_DEADLOCKS {
            match self.try_step(target, force, convert).await {
                Err(error) if *error.reason() == Reason::Deadlock => {}
                done => return done,
            }
        }
        self.try_step(target, force, convert).await
    }

    async fn try_step(
        &self,
        target: Option<usize>,
        force: bool,
        convert: bool,
    ) -> Result<Migrated> {
        let mut connection = self.writer(OPERATOR_TIMEOUT * 100).await?.into_transaction();
        let (all, on_postgres) = (migrations(&connection), connection.is_postgres());
        let to = target.unwrap_or(all.len());
        if to > all.len() {
            return Err(Error::invalid(
                "to",
                format!("the newest schema version is {}", all.len()),
            ));
        }
        if on_postgres {
            connection.script(POSTGRES_LOCK).await?;
        }
        let on_citus = citus::is_present(&mut connection).await?;
        if on_citus {
            // Schemas, tables and functions can share a transaction only over one connection a node.
            connection.script("SET LOCAL citus.multi_shard_modify_mode = 'sequential'").await?;
        }
        let versions = Versions::read(&mut connection).await?;
        versions.check_known()?;
        let from = versions.found;
        if from == 0 {
            create_version_table(&mut connection).await?;
        } else if to == 0
            && !force
            && connection.exists("SELECT 1 FROM alga.tenants LIMIT 1", &[]).await?
        {
            let message = "version 0 has no tables, so this would erase every tenant; \
                           export them, then repeat with --force";
            return Err(Error::invalid("to", message));
        }
        if on_postgres && from > 0 && from != to {
            // All at once, and before any work, which leaves a deadlock little time to arise.
            citus::lock_tables(&mut connection).await?;
        }
        for (since, in_use, advice) in NEEDS_VERSION {
            if (1..since).contains(&to) && from >= since && connection.exists(in_use, &[]).await? {
                return Err(Error::invalid("to", format!("version {to} {advice}")));
            }
        }
        // Without its turn, a tenant that has moved here would seem older than the copy that it left.
        let moved_here = "SELECT 1 FROM alga.scopes WHERE turn > 0 LIMIT 1";
        if (1..WITH_MOVES).contains(&to)
            && from >= WITH_MOVES
            && !force
            && connection.exists(moved_here, &[]).await?
        {
            let message = format!(
                "version {to} forgets that tenants have moved; erase their old copies in all other \
                 databases, then repeat with --force"
            );
            return Err(Error::invalid("to", message));
        }
        for (at, migration) in all.iter().enumerate().take(to).skip(from) {
            run_file(&mut connection, migration.up).await?;
            let sql = "INSERT INTO alga.migrations (version, applied_at) VALUES ($1, {now})";
            connection.run(sql, &params![at as i64 + 1]).await?;
        }
        if (1..WITH_UNTAGGED).contains(&to) && from >= WITH_UNTAGGED {
            tag_every_record(&mut connection).await?;
        }
        for migration in all.iter().take(from).skip(to).rev() {
            run_file(&mut connection, migration.down).await?;
        }
        connection
            .run("DELETE FROM alga.migrations WHERE version > $1", &params![to as i64])
            .await?;
        // Also without Citus, since running servers call it as soon as that extension is added.
        if on_postgres && to == all.len() {
            connection.script(&save_function::definition()).await?;
        }
        let mut distributed = on_citus && citus::is_distributed(&mut connection).await?;
        // Converting a database with data blocks its writers, so only `migrate` does that.
        if on_citus && to > 0 && (distributed || convert || from == 0) {
            citus::distribute_tables(&mut connection).await?;
            citus::delegate_writes(&mut connection).await?;
            distributed = true;
        }
        connection.commit().await?;
        Ok(Migrated { from, to, distributed })
    }
}

/// The hosts of older schemas find records by their tags alone, and SQL cannot compute those.
async fn tag_every_record(connection: &mut Connection) -> Result<()> {
    let next = "SELECT tenant_id, scope_id, key, metadata FROM alga.records \
                WHERE (tenant_id, scope_id, key) > ($1, $2, $3) AND tags = $4 \
                ORDER BY tenant_id, scope_id, key LIMIT 500";
    let update =
        "UPDATE alga.records SET tags = $4 WHERE tenant_id = $1 AND scope_id = $2 AND key = $3";
    let (mut tenant, mut scope, mut key) = (Uuid::nil(), i64::MIN, String::new());
    loop {
        let rows = connection.rows(next, &params![tenant, scope, &key, UNTAGGED]).await?;
        if rows.is_empty() {
            return Ok(());
        }
        for mut row in rows {
            (tenant, scope, key) = (row.get("tenant_id")?, row.get("scope_id")?, row.get("key")?);
            let tags = Filter::parse(&row.get::<String>("metadata")?)?.tags();
            connection.run(update, &params![tenant, scope, &key, &tags]).await?;
        }
    }
}

/// Citus sends a DDL statement's whole query to the workers, so on Postgres each goes by itself.
/// A statement ends with a semicolon at the end of a line, outside `$$`.
async fn run_file(connection: &mut Connection, sql: &str) -> Result<()> {
    if !connection.is_postgres() {
        return connection.script(sql).await;
    }
    let mut statement = String::new();
    for piece in sql.split_inclusive(";\n") {
        statement += piece;
        if statement.matches("$$").count().is_multiple_of(2) {
            connection.script(&std::mem::take(&mut statement)).await?;
        }
    }
    Ok(())
}

fn migrations(connection: &Connection) -> &'static [Migration] {
    if connection.is_postgres() { migrations!("postgres") } else { migrations!("sqlite") }
}

async fn create_version_table(connection: &mut Connection) -> Result<()> {
    // `IF NOT EXISTS` would demand the right to create schemas even where one was made for us.
    let schema = "SELECT 1 FROM pg_namespace WHERE nspname = 'alga'";
    if connection.is_postgres() && !connection.exists(schema, &[]).await? {
        connection.script("CREATE SCHEMA alga").await?;
    }
    let sql = "CREATE TABLE IF NOT EXISTS alga.migrations \
               (version bigint PRIMARY KEY, applied_at bigint NOT NULL)";
    connection.run(sql, &[]).await
}
