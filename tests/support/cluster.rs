//! Throwaway database servers, run by `tests/cluster.sh`.

use std::{
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, ChildStdout, Command, Stdio},
    sync::{LazyLock, Mutex},
};

/// Running servers, with a port for each node. Dropping this stops them and removes their files.
pub struct Cluster {
    pub dir: PathBuf,
    pub ports: Vec<u16>,
    script: Mutex<(Child, BufReader<ChildStdout>)>,
}

pub fn script() -> Command {
    Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cluster.sh"))
}

pub fn has_citus() -> bool {
    static FOUND: LazyLock<bool> =
        LazyLock::new(|| script().arg("has-citus").status().unwrap().success());
    *FOUND
}

impl Cluster {
    pub fn start(kind: &str) -> Self {
        let mut child =
            script().arg(kind).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (mut answers, mut line) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        answers.read_line(&mut line).unwrap();
        let mut words = line.split_whitespace();
        let dir = words.next().unwrap_or_else(|| panic!("the {kind} cluster did not start")).into();
        Self {
            dir,
            ports: words.map(|port| port.parse().unwrap()).collect(),
            script: Mutex::new((child, answers)),
        }
    }

    pub fn url(&self, node: usize, database: &str) -> String {
        format!("postgres://postgres@127.0.0.1:{}/{database}?sslmode=disable", self.ports[node])
    }

    /// `crash`, `start` or `promote`.
    pub fn order(&self, verb: &str, node: usize) {
        let (child, answers) = &mut *self.script.lock().unwrap();
        writeln!(child.stdin.as_mut().unwrap(), "{verb} {node}").unwrap();
        let mut answer = String::new();
        answers.read_line(&mut answer).unwrap();
        assert_eq!(answer, "ok\n", "{verb} {node}");
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes the script's input, which tells it to clean up.
        let _ = self.script.get_mut().map(|(child, _)| child.wait());
    }
}
