//! `test` and `sdk`: a project's own tests against a throwaway host, and refreshing its SDK.

use crate::support::{projects::Project, service::Service, *};
use std::{fs, path::Path, process::Stdio};
use tokio::process::Command;

/// The exit status, and all that was printed.
async fn outcome(command: &mut Command) -> (i32, String) {
    let output = command.env("NO_COLOR", "1").stdin(Stdio::null()).output().await.unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    (output.status.code().unwrap(), printed)
}

pub async fn expect(command: &mut Command, status: i32, parts: &[&str]) {
    let (found, printed) = outcome(command).await;
    assert_eq!(found, status, "{printed}");
    mentions(printed, parts);
}

fn in_project(program: &str, dir: &Path) -> Command {
    let mut command = isolated(program);
    command.current_dir(dir).env("CARGO_TARGET_DIR", repo("target/guests"));
    command.env("ALGA_CACHE_DIR", cache_dir());
    command
}

pub fn subcommand(dir: &Path, line: &str) -> Command {
    let mut command = in_project(BINARY, dir);
    command.args(line.split_whitespace());
    command
}

pub fn copy_into(dir: &Path, sources: &[&str]) {
    let sources = sources.iter().map(|source| repo(source));
    run(std::process::Command::new("cp").arg("-R").args(sources).arg(dir));
}

struct Runner {
    language: &'static str,
    /// The command without `alga-host test`.
    alone: &'static str,
    /// The arguments that choose the scenario's failing test.
    failing: &'static str,
    failure_status: i32,
    /// What a project of the first release lacks, but for its SDK.
    configuration: Option<&'static str>,
}

async fn from_the_template_to_the_scenario(runner: Runner) -> Project {
    let project = Project::new(runner.language, "tested");
    let dir = project.path();
    expect(&mut subcommand(dir, "test"), 0, &["2 passed"]).await;
    let mut alone = in_project("sh", dir);
    let advice = "run these tests with `alga-host test`";
    expect(alone.args(["-c", runner.alone]), runner.failure_status, &[advice, "2 failed"]).await;

    if let Some(file) = runner.configuration {
        fs::remove_file(dir.join(file)).unwrap();
    }
    let own = format!("sdk/scenario/{}/.", runner.language);
    copy_into(dir, &[&own, "sdk/scenario/manifest.json", "sdk/scenario/expected.json"]);
    let service = Service::plain().await;
    expect(subcommand(dir, "test .").env("SERVICE", &service.origin), 0, &["passed"]).await;
    assert_eq!(service.requests()[0].headers()["authorization"], "Bearer sk-hunter2");
    if runner.language == "python" {
        assert_eq!(service.requests()[2].uri().query(), Some("a=1&tag=a&tag=b&empty="));
    }

    let mut failing = subcommand(dir, &format!("test . {}", runner.failing));
    expect(failing.env("FAIL", "1"), runner.failure_status, &["on purpose", "1 failed"]).await;
    assert!(!dir.join("main.wasm").exists() && !dir.join(".alga").exists());
    project
}

#[tokio::test]
async fn rust_with_doctests() {
    let project = from_the_template_to_the_scenario(Runner {
        language: "rust",
        // With the target that `test` names, so that nothing is compiled twice.
        alone: "cargo test --target $(rustc -vV | sed -n 's/^host: //p')",
        failing: "made_to_fail -- --ignored",
        failure_status: 101,
        configuration: None,
    })
    .await;
    // Cargo runs doctests only for a crate that others can link, and then it links the cdylib too.
    let dir = project.path();
    let manifest = fs::read_to_string(dir.join("Cargo.toml")).unwrap();
    fs::write(dir.join("Cargo.toml"), manifest.replace(r#""cdylib""#, r#""cdylib", "rlib""#))
        .unwrap();
    let doctest = r#"//! ```
//! let notes = alga_storage::Namespace::<i64>::new("notes");
//! assert_eq!(notes.increment("count", 1).unwrap().value, 1);
//! ```
"#;
    let code = fs::read_to_string(repo("sdk/templates/rust/src/lib.rs")).unwrap();
    fs::write(dir.join("src/lib.rs"), format!("{doctest}{doctest}#![deny(warnings)]\n{code}"))
        .unwrap();
    expect(&mut subcommand(dir, "test . --doc"), 0, &["2 passed"]).await;
}

#[tokio::test]
async fn typescript_with_its_recipes() {
    let project = from_the_template_to_the_scenario(Runner {
        language: "typescript",
        alone: "node_modules/.bin/vitest run",
        failing: "-t made_to_fail",
        failure_status: 1,
        configuration: Some("vitest.config.mjs"),
    })
    .await;
    copy_into(project.path(), &["guest-examples/recipes-typescript/."]);
    expect(&mut subcommand(project.path(), "test . recipes --pool threads"), 0, &["6 passed"])
        .await;
}

#[tokio::test]
async fn python() {
    from_the_template_to_the_scenario(Runner {
        language: "python",
        alone: ".venv/bin/pytest --tb=line",
        failing: "-k made_to_fail",
        failure_status: 1,
        configuration: Some("pytest.ini"),
    })
    .await;
}

/// A project whose own script starts a process that leaves its session, and then runs `rest`.
fn leaving_a_process(rest: &str) -> Project {
    let project = Project::new("python", "scripted");
    let start = "setsid sleep 600 >/dev/null 2>&1 &\necho $! >pid.new\nmv pid.new pid";
    fs::write(project.path().join("test.sh"), format!("{start}\n{rest}")).unwrap();
    fs::create_dir(project.path().join("tmp")).unwrap();
    project
}

fn assert_nothing_is_left(dir: &Path) {
    let pid = fs::read_to_string(dir.join("pid")).unwrap();
    assert!(!Path::new("/proc").join(pid.trim()).exists());
    assert_eq!(fs::read_dir(dir.join("tmp")).unwrap().count(), 0);
}

#[tokio::test]
async fn the_runner_gets_the_arguments_and_gives_the_status_and_nothing_is_left() {
    let project = leaving_a_process("printf '[%s]' \"$@\"; ls tmp/*; exit 7");
    let dir = project.path();
    for (line, given) in
        [("test -k a -- --b", "[-k][a][--][--b]"), ("test . -- --json", "[--json]")]
    {
        let mut test = subcommand(dir, line);
        test.env("TMPDIR", dir.join("tmp")).env("ALGA_DATABASE_URL", "sqlite://stray.db");
        expect(&mut test, 7, &[given, "alga.db"]).await;
        assert_nothing_is_left(dir);
    }
    assert!(!dir.join("stray.db").exists());

    fs::write(dir.join("manifest.json"), "{").unwrap();
    expect(&mut subcommand(dir, "test"), 1, &["manifest.json"]).await;
}

#[tokio::test]
async fn nothing_is_left_when_the_command_is_stopped() {
    let project = leaving_a_process("sleep 600");
    let dir = project.path();
    let mut test = subcommand(dir, "test").env("TMPDIR", dir.join("tmp")).spawn().unwrap();
    eventually("the script runs", async || dir.join("pid").exists()).await;
    let pid = rustix::process::Pid::from_raw(test.id().unwrap() as i32).unwrap();
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert_eq!(test.wait().await.unwrap().code(), Some(128 + 15));
    assert_nothing_is_left(dir);
}

async fn refresh(dir: &Path, more: &str) -> Value {
    let (status, printed) = outcome(&mut subcommand(dir, &format!("sdk --json {more}"))).await;
    assert_eq!(status, 0, "{printed}");
    serde_json::from_str::<Value>(&printed).unwrap()["files"].clone()
}

#[tokio::test]
async fn a_refresh_replaces_what_the_host_wrote_and_loses_no_edit() {
    use sha2::{Digest, Sha256};
    let project = Project::new("typescript", "refreshed");
    let dir = project.path();
    let read = |path: &str| fs::read_to_string(dir.join(path)).unwrap();
    let write = |path: &str, text: &str| fs::write(dir.join(path), text).unwrap();
    let change = |path: &str, change: &str| json!({"path": path, "change": change, "copy": null});
    assert_eq!(refresh(dir, "").await, json!([]));

    let (script, json) = (read("build.sh"), read("sdk/src/json.ts"));
    let older = hex::encode(Sha256::digest("older"));
    write("sdk/SHA256SUMS", &format!("{older}  build.sh\n{older}  sdk/src/http.ts\n"));
    for (path, text) in [("build.sh", "older"), ("sdk/src/http.ts", "older")] {
        write(path, text);
    }
    for path in ["sdk/src/json.ts", "sdk/mine.ts", "src/main.ts", "package.json"] {
        write(path, "mine");
    }
    fs::remove_file(dir.join("sdk/test.sh")).unwrap();
    expect(&mut subcommand(dir, "test"), 1, &["alga-host sdk ."]).await;

    let expected = json!([
        change("build.sh", "updated"),
        change("sdk/src/http.ts", "updated"),
        {"path": "sdk/src/json.ts", "change": "updated", "copy": "sdk/src/json.ts.orig"},
        change("sdk/test.sh", "added"),
    ]);
    assert_eq!(refresh(dir, "--dry-run").await, expected);
    assert_eq!(refresh(dir, "").await, expected);
    assert_eq!((read("build.sh"), read("sdk/src/json.ts")), (script, json));
    for path in ["sdk/src/json.ts.orig", "sdk/mine.ts", "src/main.ts", "package.json"] {
        assert_eq!(read(path), "mine");
    }

    write("build.sh", "mine");
    assert_eq!(refresh(dir, "").await, json!([change("build.sh", "kept")]));
    assert_eq!(read("build.sh"), "mine");

    expect(&mut subcommand(dir, "sdk --language rust"), 1, &["another language"]).await;
    fs::rename(dir.join("sdk"), dir.join("shared")).unwrap();
    expect(&mut subcommand(dir, "sdk"), 1, &["--language"]).await;
    std::os::unix::fs::symlink("shared", dir.join("sdk")).unwrap();
    expect(&mut subcommand(dir, "sdk"), 1, &["is a link"]).await;
}
