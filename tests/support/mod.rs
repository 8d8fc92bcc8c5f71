//! Real databases, the real binary and real guests, in forms that keep tests short.

pub mod cluster;
pub mod database;
pub mod extension;
mod folder;
pub mod projects;
pub mod relay;
pub mod server;
pub mod service;
pub mod uncalled;

pub use database::{Backend, Db};
pub use extension::{Door, Ext};
pub use folder::Folder;
pub use serde_json::{Value, json};
pub use server::Server;
pub use std::time::{Duration, Instant};

use std::{ffi::OsStr, io::Write, path::PathBuf, process::Command, sync::Once};

pub const BINARY: &str = env!("CARGO_BIN_EXE_alga-host");
pub const HOUR_MS: i64 = 3_600_000;

pub fn repo(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Shared by all tests, so that each guest is compiled once.
pub fn cache_dir() -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("compiled")
}

/// A program that does not inherit the host's settings, which may name the developer's own databases.
pub fn isolated(program: impl AsRef<OsStr>) -> tokio::process::Command {
    let mut command = tokio::process::Command::new(program);
    for (name, _) in std::env::vars_os() {
        let is_prefix = |prefix: &str| name.as_encoded_bytes().starts_with(prefix.as_bytes());
        if [
            "ALGA_",
            "RUNNER_STORAGE_",
            "STORAGE_API_",
            "REGISTRY_BASE_",
            "UI_PROXY_",
            "OTEL_",
            "PG",
        ]
        .into_iter()
        .any(is_prefix)
        {
            command.env_remove(name);
        }
    }
    command.kill_on_drop(true);
    command
}

/// Runs a program to success, and returns what it printed.
pub fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (stdout, stderr) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?} failed:\n{stdout}\n{stderr}");
    stdout.into_owned()
}

/// A component from `tests/guests`.
pub fn guest(name: &str) -> Vec<u8> {
    static BUILD: Once = Once::new();
    BUILD.call_once(|| drop(run(Command::new("sh").arg(repo("tests/guests/build.sh")))));
    std::fs::read(repo(&format!("target/guests/wasm32-wasip2/release/{name}.wasm"))).unwrap()
}

/// Prints past the test runner's capture.
pub fn announce(text: &str) {
    std::io::stderr().write_all(format!("\n{text}\n").as_bytes()).unwrap();
}

/// The size of a seeded test: its short form, or the long one under `make test-long`.
pub fn scale(short: usize, long: usize) -> usize {
    if std::env::var_os("ALGA_TEST_LONG").is_some() { long } else { short }
}

pub fn seed() -> u64 {
    std::env::var("ALGA_TEST_SEED").map_or(1, |seed| seed.parse().unwrap())
}

/// The promise is "within a second", so after this a change must hold everywhere.
pub async fn one_second() {
    tokio::time::sleep(Duration::from_secs(1)).await;
}

/// Waits for something that must come. The limit is only there to end a test that would hang.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(90), "still waiting until {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Runs `count` tasks at once.
pub async fn together<F: Future>(count: usize, task: impl Fn(usize) -> F) -> Vec<F::Output> {
    futures_util::future::join_all((0..count).map(task)).await
}

/// An error's code, or `OK`.
pub fn code(answer: &Value) -> &str {
    answer["error"]["code"].as_str().unwrap_or("OK")
}

/// Checks an answer's code, and returns the error's details.
#[track_caller]
pub fn refused(answer: Value, expected: &str) -> Value {
    assert_eq!(code(&answer), expected, "{:.500}", answer.to_string());
    answer["error"]["details"].clone()
}

#[track_caller]
pub fn invalid(answer: Value, field: &str) {
    assert_eq!(refused(answer, "VALIDATION_FAILED")["field"], field);
}

#[track_caller]
pub fn ok(answer: Value) -> Value {
    assert_eq!(code(&answer), "OK", "{answer}");
    answer
}

#[track_caller]
pub fn mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in: {text:.2000}");
    }
}

/// One field of each item of a list.
pub fn column(items: &Value, field: &str) -> Value {
    items
        .as_array()
        .unwrap_or_else(|| panic!("no list: {items}"))
        .iter()
        .map(|it| it[field].clone())
        .collect()
}

pub fn merged(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// Makes a test for each back end out of each `async fn(Db)`.
macro_rules! on_every_backend {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            $crate::support::case!(sqlite, Sqlite, super::$test);
            $crate::support::case!(postgres, Postgres, super::$test);
            $crate::support::case!(citus, Citus, super::$test);
        }
    )*};
}

/// The same for each `async fn(Ext)`, and also through a compiled guest, over REST, and with every
/// namespace secret. To install another extension than the standard one, begin with `of` and a
/// function of `Folder`; that leaves out the secret case, since secrets have no indexes.
macro_rules! through_every_door {
    ($($test:ident),* $(,)?) => {
        $crate::support::through_every_door!(of standard; $($test: secret),*);
    };
    (of $folder:ident; $($test:ident $(: $secret:ident)?),* $(,)?) => {$(
        mod $test {
            use $crate::support::{Door, Ext, Folder, case};
            case!(sqlite, Sqlite, async |db| super::$test(Ext::with_probe(&db, Door::Library, Folder::$folder).await).await);
            case!(postgres, Postgres, async |db| super::$test(Ext::with_probe(&db, Door::Library, Folder::$folder).await).await);
            case!(citus, Citus, async |db| super::$test(Ext::with_probe(&db, Door::Library, Folder::$folder).await).await);
            case!(guest, Postgres, async |db| super::$test(Ext::with_probe(&db, Door::Guest, Folder::$folder).await).await);
            case!(rest, Sqlite, async |db| super::$test(Ext::with_probe(&db, Door::Rest, Folder::$folder).await).await);
            $(case!($secret, Sqlite, async |db| super::$test(Ext::secret(&db).await).await);)?
        }
    )*};
}

macro_rules! case {
    ($name:ident, Citus, $test:expr) => {
        $crate::support::case!(#[ignore = "needs Citus"] $name: Citus, $test);
    };
    ($name:ident, $backend:ident, $test:expr) => {
        $crate::support::case!($name: $backend, $test);
    };
    ($(#[$attribute:meta])? $name:ident: $backend:ident, $test:expr) => {
        $(#[$attribute])?
        #[test]
        fn $name() {
            $crate::support::database::with(
                $crate::support::Backend::$backend,

                $test,
            );
        }
    };
}

pub(crate) use {case, on_every_backend, through_every_door};
