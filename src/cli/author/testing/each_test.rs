//! Cargo's runner for a Rust project's tests, which gives each test a process of its own.
//!
//! Rust runs tests as threads, and a thread cannot learn which test started it. In a process of its
//! own, all of a test's threads and tasks share its storage, and no other test's do.

use crate::cli::terminal::output::{remark, say};
use anyhow::{Context, Result, anyhow};
use libtest_mimic::{Arguments, Failed, Trial};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::{collections::BTreeSet, env, os::unix::process::CommandExt};

pub const EACH_TEST_VERB: &str = "run-each-test";

/// Takes a test program and its arguments.
pub fn run_each_test(mut words: impl Iterator<Item = OsString>) -> ExitCode {
    let program = PathBuf::from(words.next().unwrap_or_default());
    run(&program, &words.collect::<Vec<_>>()).unwrap_or_else(|error| {
        remark(&format!("error: cannot run {}: {error:#}", program.display()));
        ExitCode::FAILURE
    })
}

fn run(program: &Path, words: &[OsString]) -> Result<ExitCode> {
    let has = |flags: &[&str]| words.iter().any(|word| flags.iter().any(|flag| word == flag));
    // Cargo keeps test programs there. It also sends doctests here, which are run as they are.
    let runs_tests = program.parent().is_some_and(|folder| folder.ends_with("deps"))
        && !has(&["--list", "--help", "-h"]);
    // The program applies the filters itself. If it refuses them, it is left to say why.
    let mut filters = words.to_vec();
    filters.retain(|word| word != "--quiet" && word != "-q");
    let listed = || Some((list(program, &[""; 0])?, list(program, &filters)?));
    let Some((all, chosen)) = runs_tests.then(listed).flatten() else {
        // With this, doctests that were merged into one program start a process for each. Rustdoc
        // sets it only where there is no runner.
        let mut command = Command::new(program);
        return Err(command.args(words).env("RUSTDOC_DOCTEST_BIN_PATH", program).exec().into());
    };
    let ignored = list(program, &["--ignored"]).context("it does not list its ignored tests")?;

    let (captures, shows) = (!has(&["--nocapture", "--no-capture"]), has(&["--show-output"]));
    let trial = |name: &String| {
        let (program, own_name) = (program.to_owned(), name.clone());
        Trial::test(name, move || run_one(&program, &own_name, captures, shows))
            .with_ignored_flag(ignored.contains(name))
    };
    let settings = Arguments {
        skip: all.difference(&chosen).cloned().collect(),
        exact: true,
        include_ignored: has(&["--ignored", "--include-ignored"]),
        quiet: has(&["--quiet", "-q"]),
        test_threads: threads(words)?,
        ..Arguments::default()
    };
    Ok(libtest_mimic::run(&settings, all.iter().map(trial).collect()).exit_code())
}

/// The tests that the arguments choose; `None` unless the program answers as Rust's harness does.
fn list(program: &Path, words: &[impl AsRef<OsStr>]) -> Option<BTreeSet<String>> {
    let output = Command::new(program).arg("--list").args(words).output().ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let names: BTreeSet<_> =
        text.lines().filter_map(|line| line.strip_suffix(": test")).map(String::from).collect();
    let is_listing = !names.is_empty() || text.contains("0 tests");
    (output.status.success() && is_listing).then_some(names)
}

fn threads(words: &[OsString]) -> Result<Option<usize>> {
    let words: Vec<_> = words.iter().map(|word| word.to_string_lossy()).collect();
    let mut parts = words.iter().flat_map(|word| word.split('='));
    let given = parts.find(|part| *part == "--test-threads").and_then(|_| parts.next());
    let given = given.map(String::from).or_else(|| env::var("RUST_TEST_THREADS").ok());
    given
        .map(|text| text.parse().map_err(|_| anyhow!("{text:?} is no number of threads")))
        .transpose()
}

fn run_one(program: &Path, name: &str, captures: bool, shows: bool) -> Result<(), Failed> {
    let mut command = Command::new(program);
    command.args([name, "--exact", "--include-ignored", "--quiet"]).stdin(Stdio::null());
    if !captures {
        let status = command.arg("--nocapture").status()?;
        return status.success().then_some(()).ok_or_else(Failed::without_message);
    }
    let output = command.arg("--show-output").output()?;
    let (stdout, stderr) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    let printed = captured(&stdout, name);
    if output.status.success() {
        if let Some(printed) = printed.filter(|_| shows) {
            say(&format!("---- {name} stdout ----\n{printed}"));
        }
        return Ok(());
    }
    let crash = || format!("{}\nthe test's process ended with {}\n", stdout.trim(), output.status);
    Err((printed.map_or_else(crash, String::from) + &stderr).into())
}

/// What the test printed, without the harness's own lines around it.
fn captured<'a>(report: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = report.split_once(&format!("---- {name} stdout ----\n"))?;
    let end = ["\nfailures:\n", "\nsuccesses:\n"].iter().filter_map(|it| rest.rfind(it)).max()?;
    Some(rest[..end].trim_start_matches('\n'))
}
