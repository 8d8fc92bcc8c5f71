//! A server whose log goes to a pipe.

use crate::support::{server::ADMIN_TOKEN, *};
use rustix::process::{Pid, Signal, kill_process};
use std::process::Stdio;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    process::Child,
    time::timeout,
};

/// Only there to end a test that would hang.
const STUCK: Duration = Duration::from_secs(30);

/// A server whose log nobody reads yet.
struct Unread {
    child: Child,
    addresses: Value,
    client: reqwest::Client,
    sent: usize,
}

impl Unread {
    async fn start(db: &Db) -> Self {
        let mut child =
            Server::command(db).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut line).await.unwrap();
        let addresses = serde_json::from_str(&line).unwrap();
        Self { child, addresses, client: server::client(), sent: 0 }
    }

    fn get(&self, address: &str, path: &str) -> reqwest::RequestBuilder {
        let address = self.addresses[address].as_str().unwrap();
        self.client.get(format!("http://{address}/{path}")).timeout(STUCK)
    }

    /// Each request is logged with its path, and these make more than a pipe holds.
    async fn send_many(&mut self) {
        for _ in 0..400 {
            let request = self.get("listen", &"x".repeat(280)).header("x-request-id", "counted");
            assert!(server::send(request).await.0 >= 400);
            self.sent += 1;
        }
    }

    async fn dropped(&self) -> usize {
        let (_, text) =
            server::send(self.get("adminListen", "metrics").bearer_auth(ADMIN_TOKEN)).await;
        let mut lines = text.as_str().unwrap().lines();
        lines.find_map(|it| it.strip_prefix("alga_log_lines_dropped_total ")?.parse().ok()).unwrap()
    }

    fn stop(&self) {
        let pid = Pid::from_raw(self.child.id().unwrap() as i32).unwrap();
        kill_process(pid, Signal::TERM).unwrap();
    }

    async fn stop_and_read(mut self) -> Vec<Value> {
        self.stop();
        let mut log = String::new();
        self.child.stderr.take().unwrap().read_to_string(&mut log).await.unwrap();
        log.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

fn requests_in(log: &[Value]) -> usize {
    log.iter().filter(|line| line["span"].to_string().contains("counted")).count()
}

#[tokio::test]
async fn a_stalled_reader_costs_lines_and_no_requests() {
    let db = Db::sqlite();
    let mut server = Unread::start(&db).await;
    server.send_many().await;
    while server.dropped().await == 0 {
        assert!(server.sent < 40_000, "the queue has no bound");
        server.send_many().await;
    }
    let (sent, counted) = (server.sent, server.dropped().await);
    let log = server.stop_and_read().await;
    let reported: u64 = log.iter().filter_map(|line| line["dropped"].as_u64()).sum();
    let missing = sent - requests_in(&log);
    // Reading the metrics is logged too, and those lines may be among the dropped.
    assert!(0 < missing && missing <= counted && counted <= reported as usize);
}

#[tokio::test]
async fn what_is_queued_is_written_before_the_exit() {
    let db = Db::sqlite();
    let mut server = Unread::start(&db).await;
    server.send_many().await;
    let sent = server.sent;
    assert_eq!(requests_in(&server.stop_and_read().await), sent);
    let failed = db.output("serve --listen nonsense").await;
    mentions(String::from_utf8_lossy(&failed.stderr), &["error", "nonsense"]);
}

#[tokio::test]
async fn a_stalled_reader_does_not_keep_a_server_from_exiting() {
    let db = Db::sqlite();
    let mut server = Unread::start(&db).await;
    server.send_many().await;
    server.stop();
    assert!(timeout(STUCK, server.child.wait()).await.unwrap().unwrap().success());
}
