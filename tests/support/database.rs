//! A database for one test, with the command line and plain SQL on it.

use super::{BINARY, Value, cache_dir, cluster::Cluster, code, eventually, isolated};
use alga_host::{Config, Host};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Executor, Row, SqliteConnection, sqlite::SqliteConnectOptions,
};
use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    path::Path,
    process::Output,
    sync::{Arc, LazyLock},
};
use tempfile::TempDir;
use tokio::process::Command;
use tokio_postgres::{NoTls, SimpleQueryMessage};
use uuid::Uuid;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Backend {
    Sqlite,
    Postgres,
    Citus,
}

/// A database's URL, and a temporary folder that lasts as long as any clone does.
#[derive(Clone)]
pub struct Db {
    pub backend: Backend,
    pub url: String,
    pub dir: Arc<TempDir>,
    /// What its hosts and commands get as `ALGA_SECRET_KEYS`.
    pub secret_keys: String,
    /// The URLs of the further databases that they know, by name.
    pub more: BTreeMap<String, String>,
}

pub const SECRET_KEY: &str = "dGhlIGtleSB0aGF0IGFsbCB0ZXN0cyBzdGFydCBvbi4=";

static POSTGRES: LazyLock<Cluster> = LazyLock::new(|| Cluster::start("postgres"));
/// One database serves all tests, since setting Citus up in one takes seconds.
static CITUS: LazyLock<Cluster> = LazyLock::new(|| Cluster::start("citus"));

/// Runs a test on a database of this kind. It is the test's own, except on Citus.
pub fn with(backend: Backend, test: impl AsyncFnOnce(Db)) {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    match backend {
        Backend::Sqlite => runtime.block_on(test(Db::sqlite())),
        Backend::Citus => runtime.block_on(test(Db::at(backend, CITUS.url(0, "postgres")))),
        Backend::Postgres => {
            let given = std::env::var("ALGA_TEST_DATABASE_URL").ok().filter(|url| !url.is_empty());
            let server = Db::at(backend, given.unwrap_or_else(|| POSTGRES.url(0, "postgres")));
            let name = format!("alga_test_{}", Uuid::new_v4().simple());
            // English rules put "B" between "a" and "c", which the store's order must not do.
            let english =
                "TEMPLATE template0 ENCODING 'UTF8' LOCALE_PROVIDER icu ICU_LOCALE 'en-US'";
            runtime.block_on(server.sql(&format!("CREATE DATABASE {name} {english}")));
            let mut url = reqwest::Url::parse(&server.url).unwrap();
            url.set_path(&name);
            let result = catch_unwind(AssertUnwindSafe(|| {
                runtime.block_on(test(Db::at(backend, url.into())))
            }));
            runtime.block_on(server.sql(&format!("DROP DATABASE {name} WITH (FORCE)")));
            result.unwrap_or_else(|panic| resume_unwind(panic));
        }
    }
}

impl Db {
    pub fn at(backend: Backend, url: String) -> Self {
        Self {
            backend,
            url,
            dir: Arc::new(TempDir::new().unwrap()),
            secret_keys: SECRET_KEY.into(),
            more: BTreeMap::new(),
        }
    }

    /// A Postgres server of the test's own, which it may crash or reconfigure.
    pub fn own_postgres() -> (Cluster, Self) {
        let cluster = Cluster::start("postgres");
        let db = Self::at(Backend::Postgres, cluster.url(0, "postgres"));
        (cluster, db)
    }

    pub fn own_citus() -> (Cluster, Self) {
        let cluster = Cluster::start("citus");
        let db = Self::at(Backend::Citus, cluster.url(0, "postgres"));
        (cluster, db)
    }

    pub fn sqlite() -> Self {
        let mut db = Self::at(Backend::Sqlite, String::new());
        db.url = format!("sqlite://{}/alga.db", db.dir().display());
        db
    }

    /// The same as the main database, with another beside it.
    pub fn beside(&self, name: &str, other: &Self) -> Self {
        let mut both = self.clone();
        both.more.insert(name.to_owned(), other.url.clone());
        both
    }

    pub fn sqlite_file(&self) -> &str {
        self.url.strip_prefix("sqlite://").unwrap()
    }

    /// The test's own folder, where commands run.
    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn config(&self) -> Config {
        let mut config = Config::new(&self.url);
        (config.cache_dir, config.read_rate, config.write_rate) = (Some(cache_dir()), 0, 0);
        config.secret_keys.clone_from(&self.secret_keys);
        config.more_databases.clone_from(&self.more);
        config
    }

    pub async fn host(&self) -> Host {
        Host::open(self.config()).await.unwrap()
    }

    pub fn command(&self) -> Command {
        let mut command = isolated(BINARY);
        command
            .current_dir(self.dir())
            .env("ALGA_DATABASE_URL", &self.url)
            .env("ALGA_SECRET_KEYS", &self.secret_keys)
            .env("ALGA_CACHE_DIR", cache_dir());
        for (name, url) in &self.more {
            command.env(format!("ALGA_DATABASE_URL_{}", name.to_uppercase()), url);
        }
        command
    }

    /// Runs the command line; `line` is split at spaces.
    pub async fn output(&self, line: &str) -> Output {
        self.command().args(line.split(' ')).output().await.unwrap()
    }

    /// What the command prints with `--json`, be it a result or an error.
    pub async fn cli(&self, line: &str) -> Value {
        let output = self.output(&format!("{line} --json")).await;
        let answer =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{line}: {output:?}"));
        assert_eq!(
            output.status.success(),
            code(&answer) == "OK" && answer["ok"] != false,
            "{line}: {output:?}"
        );
        answer
    }

    pub async fn ok(&self, line: &str) -> Value {
        let answer = self.cli(line).await;
        assert!(code(&answer) == "OK" && answer["ok"] != false, "{line}: {answer}");
        answer
    }

    /// What a command that must succeed prints for people.
    pub async fn printed(&self, line: &str) -> String {
        let output = self.output(line).await;
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// What a command that must fail says.
    pub async fn refusal(&self, line: &str) -> String {
        let output = self.output(line).await;
        assert!(!output.status.success(), "{line} succeeded on {}", self.url);
        String::from_utf8_lossy(&output.stderr).into_owned()
    }

    /// Waits until so many sessions of this Postgres database wait for a lock.
    pub async fn until_waiting(&self, sessions: i64) {
        let sql = "SELECT count(*) FROM pg_stat_activity \
                   WHERE datname = current_database() AND wait_event_type = 'Lock'";
        eventually("the sessions wait", async || self.sql(sql).await == [sessions]).await;
    }

    pub async fn id(&self, line: &str, field: &str) -> Uuid {
        self.ok(line).await[field].as_str().unwrap().parse().unwrap()
    }

    /// Runs SQL, and returns the first column of each row, which must be an integer.
    pub async fn sql(&self, sql: &str) -> Vec<i64> {
        if self.backend != Backend::Sqlite {
            return self.run(sql).await.0;
        }
        let mut connection = self.on_sqlite().await;
        let rows =
            connection.fetch_all(AssertSqlSafe(sql.replace("alga.", "alga_"))).await.unwrap();
        sqlx::Connection::close(connection).await.unwrap();
        rows.iter().map(|row| row.get(0)).collect()
    }

    /// Runs SQL that begins a transaction, which stays open until the result is dropped.
    pub async fn begin(&self, sql: &str) -> Box<dyn Send> {
        self.run(sql).await.1
    }

    pub async fn on_sqlite(&self) -> SqliteConnection {
        let options =
            SqliteConnectOptions::new().filename(self.sqlite_file()).create_if_missing(true);
        options.connect().await.unwrap()
    }

    async fn run(&self, sql: &str) -> (Vec<i64>, Box<dyn Send>) {
        if self.backend == Backend::Sqlite {
            let mut connection = self.on_sqlite().await;
            connection.execute(AssertSqlSafe(sql.replace("alga.", "alga_"))).await.unwrap();
            return (Vec::new(), Box::new(connection));
        }
        let (client, connection) = tokio_postgres::connect(&self.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        let first = |message| match message {
            SimpleQueryMessage::Row(row) => Some(row.get(0).unwrap().parse::<i64>().unwrap()),
            _ => None,
        };
        let answer = client.simple_query(sql).await.unwrap();
        (answer.into_iter().filter_map(first).collect(), Box::new(client))
    }

    /// An SQL condition for a tenant's rows.
    pub fn of(&self, tenant: Uuid) -> String {
        let blob = if self.backend == Backend::Sqlite { "x" } else { "" };
        format!("tenant_id = {blob}'{}'", tenant.simple())
    }

    pub async fn count(&self, table: &str, tenant: Uuid) -> i64 {
        self.sql(&format!("SELECT count(*) FROM alga.{table} WHERE {}", self.of(tenant))).await[0]
    }

    /// Lets time pass for a tenant, by moving its stored times back.
    pub async fn age(&self, tenant: Uuid, millis: i64) {
        let times = [
            ("records", "expires_at"),
            ("history", "expires_at"),
            ("tombstones", "removed_at"),
            ("journal", "at"),
            ("installs", "changed_at"),
        ];
        let shifts = times.map(|(table, time)| {
            // A hashed key's time is a mark, in the year 9999.
            let rows = format!("{} AND {time} < 250000000000000", self.of(tenant));
            format!("UPDATE alga.{table} SET {time} = {time} - {millis} WHERE {rows}")
        });
        self.sql(&format!("{}; {}; COMMIT", self.lock(tenant), shifts.join("; "))).await;
    }

    /// SQL that begins a transaction, keeps out the tenant's writers, and replaces its version.
    pub fn lock(&self, tenant: Uuid) -> String {
        let begin = if self.backend == Backend::Sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" };
        format!(
            "{begin}; UPDATE alga.scopes SET row_version = row_version - 1 WHERE {} AND scope_id = 0",
            self.of(tenant)
        )
    }

    /// Holds the tenant's write lock until the result is dropped.
    pub async fn hold(&self, tenant: Uuid) -> Box<dyn Send> {
        self.begin(&self.lock(tenant)).await
    }
}
