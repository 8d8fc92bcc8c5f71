//! The README's commands, run as they are written there.

use crate::support::*;
use std::{fs, net::TcpListener, path::Path, process::Stdio};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};

const FIRST_ANSWER: &str = r#"{"visits":1}"#;
const USUAL_ADDRESS: &str = "127.0.0.1:8080";

fn shell_blocks(page: &str) -> Vec<&str> {
    page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect()
}

/// A newcomer's shell in an empty folder, which has only the binary and the tests' build caches.
fn shell(dir: &Path, script: &str) -> Command {
    let mut shell = isolated("bash");
    let bin = Path::new(BINARY).parent().unwrap().display();
    shell
        .args(["-euc", script])
        .current_dir(dir)
        .env("PATH", format!("{bin}:{}", std::env::var("PATH").unwrap()))
        .env("CARGO_TARGET_DIR", repo("target/guests"))
        .env("ALGA_CACHE_DIR", cache_dir())
        .env("no_proxy", "*");
    shell
}

async fn printed_by(shell: &mut Command) -> String {
    let output = shell.output().await.unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[tokio::test]
async fn its_commands_can_be_pasted() {
    let (readme, dir) = (fs::read_to_string(repo("README.md")).unwrap(), TempDir::new().unwrap());
    let [make, write, serve] = shell_blocks(&readme)[..] else {
        panic!("the README has a block of commands that this test does not run")
    };
    // One of these is running now, so make only says what it would do.
    let dry_run = format!("make() {{ command make --dry-run \"$@\"; }}\n{make}");
    mentions(printed_by(&mut shell(&repo(""), &dry_run)).await, &["demo.sh", "tests/run.sh"]);

    // The binary under test stands in for a release build, which takes minutes.
    let write = write.strip_prefix("cargo install --locked --path .\n").unwrap();
    let (before, dev) = write.trim_end().rsplit_once('\n').unwrap();
    printed_by(&mut shell(dir.path(), before)).await;
    let mut dev = shell(dir.path(), &format!("exec {dev}")).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(dev.stdout.take().unwrap()).lines();
    let curl = async {
        loop {
            let line = lines.next_line().await.unwrap().expect("dev ended");
            if line.contains("curl ") {
                break line;
            }
        }
    };
    let curl = tokio::time::timeout(Duration::from_secs(900), curl).await.unwrap();
    assert_eq!(printed_by(&mut shell(dir.path(), &curl)).await, FIRST_ANSWER);
    dev.kill().await.unwrap();

    // Something else may have the usual port, so the server and curl are both told of another, in
    // their settings. No other test uses this loopback address, so the port stays free.
    mentions(serve, &[&format!("http://{USUAL_ADDRESS}/")]);
    mentions(printed_by(&mut shell(dir.path(), "alga-host serve --help")).await, &[USUAL_ADDRESS]);
    let free = TcpListener::bind("127.0.0.80:0").unwrap().local_addr().unwrap();
    fs::write(dir.path().join(".curlrc"), format!("connect-to = \"::{free}\"\n")).unwrap();
    let mut serve = shell(dir.path(), &format!("trap 'kill $!; wait' EXIT\n{serve}"));
    serve.env("ALGA_LISTEN", free.to_string()).env("CURL_HOME", dir.path());
    mentions(printed_by(&mut serve).await, &[FIRST_ANSWER]);
    mentions(&readme, &[FIRST_ANSWER]);
}
