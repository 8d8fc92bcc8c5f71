//! Writers that remember what they were told, so that the store can be held to it afterwards.

use crate::support::{server::*, *};
use std::{
    collections::HashSet,
    sync::{Arc, Mutex},
};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const WRITERS_PER_INSTALL: usize = 4;

/// What a write's answer promised. `Unknown` is a lost answer, or a failure that may have written.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Told {
    Written,
    NotWritten,
    Unknown,
}

struct Writer {
    ext: Ext,
    /// Half of the writers use `bulkPut`, and half `commit` with an increment.
    counts: bool,
    /// In an install with the namespace `files`, one replaces a file of several chunks instead.
    uploads: bool,
    /// Set for a writer that stays with a second server, which the first one must share the tenant with.
    own_address: Option<String>,
    told: Mutex<Vec<Told>>,
}

/// Writers that run in the background until `finish`, which checks what they were told.
pub struct Workload {
    address: Arc<Mutex<String>>,
    writers: Vec<Arc<Writer>>,
    tasks: Vec<JoinHandle<()>>,
    stop: CancellationToken,
}

/// Each part of it says which attempt it is of.
fn file(number: usize) -> Vec<u8> {
    number.to_le_bytes().repeat(40_000)
}

impl Writer {
    /// Each attempt writes a pair of keys of its own, so its fate can be read off later.
    async fn attempt(&self, client: &reqwest::Client, address: &str, name: usize) {
        let number = self.told.lock().unwrap().len();
        let put = |half| json!({"type": "put", "namespace": "data", "key": format!("{name}-{number}-{half}"), "value": 1});
        let count =
            json!({"type": "increment", "namespace": "other", "key": name.to_string(), "by": 1});
        let body = match self.counts {
            true => json!({"operation": "commit", "mutations": [put("a"), count, put("b")]}),
            false => {
                json!({"operation": "bulkPut", "namespace": "data", "items": [put("a"), put("b")]})
            }
        };
        let (api, id) = (format!("http://{address}/api"), self.ext.id);
        let request = match self.uploads {
            true => client
                .put(format!("{api}/ext-storage/install/{id}/files/files/{name}"))
                .body(file(number)),
            false => client.post(format!("{api}/internal/ext-storage/install/{id}")).json(&body),
        };
        let answer = async {
            request.header("x-runner-auth", RUNNER_TOKEN).send().await?.json::<Value>().await
        };
        let told = match answer.await {
            Ok(answer) if code(&answer) == "OK" => Told::Written,
            Ok(answer) if refused(answer.clone(), "INTERNAL_ERROR")["retryable"] == true => {
                Told::NotWritten
            }
            _ => Told::Unknown,
        };
        self.told.lock().unwrap().push(told);
        tokio::time::sleep(Duration::from_millis(if told == Told::Written { 0 } else { 20 })).await;
    }

    fn acknowledged(&self) -> usize {
        self.told.lock().unwrap().iter().filter(|told| **told == Told::Written).count()
    }

    /// Checks that each attempt was applied whole or not at all, at most once, and as it was
    /// answered.
    async fn account(&self, name: usize) {
        if self.uploads {
            let storage = self.ext.host.storage(self.ext.id, "check").await.unwrap();
            let stored =
                storage.file("files", &name.to_string()).await.unwrap().bytes().await.unwrap();
            let (number, told) =
                (usize::from_le_bytes(*stored.first_chunk().unwrap()), self.told.lock().unwrap());
            assert!(stored == file(number), "the file is a mix of attempts");
            assert!(
                told[number] != Told::NotWritten && !told[number + 1..].contains(&Told::Written)
            );
            return;
        }
        let (ext, mut keys, mut cursor) = (self.ext.elsewhere().await, HashSet::new(), Value::Null);
        loop {
            let page = ok(ext
                .call(
                    "list",
                    json!({"keyPrefix": format!("{name}-"), "limit": 100, "cursor": cursor}),
                )
                .await);
            for item in page["items"].as_array().unwrap() {
                assert_eq!(item["revision"], 1, "a write was applied twice: {item}");
                keys.insert(item["key"].as_str().unwrap().to_owned());
            }
            cursor = page["nextCursor"].clone();
            if cursor.is_null() {
                break;
            }
        }
        for (number, told) in self.told.lock().unwrap().iter().enumerate() {
            let [a, b] = ["a", "b"].map(|half| keys.contains(&format!("{name}-{number}-{half}")));
            assert_eq!(a, b, "{name}-{number} is half applied");
            assert!(
                *told == Told::Unknown || a == (*told == Told::Written),
                "{name}-{number} was reported as {told:?}"
            );
        }
        if self.counts {
            assert_eq!(
                ext.call("get", json!({"namespace": "other", "key": name.to_string()})).await["value"],
                keys.len() / 2
            );
        }
    }
}

impl Workload {
    pub async fn start(server: &Server, installs: &[Ext]) -> Self {
        Self::start_beside(server, None, installs).await
    }

    /// Half of each install's writers use `second`, if that is given.
    pub async fn start_beside(server: &Server, second: Option<&Server>, installs: &[Ext]) -> Self {
        let (address, stop) =
            (Arc::new(Mutex::new(server.address.clone())), CancellationToken::new());
        let (mut writers, mut tasks) = (Vec::new(), Vec::new());
        for ext in installs {
            ext.cli("quota set --install ID --max-keys 100000000").await;
            let has_files = code(&ext.call("list", json!({"namespace": "files"})).await) == "OK";
            for _ in 0..WRITERS_PER_INSTALL {
                let (name, address, stop, client) =
                    (writers.len(), address.clone(), stop.clone(), client());
                let writer = Arc::new(Writer {
                    ext: ext.clone(),
                    counts: name % 2 == 0,
                    uploads: has_files && name % 4 == 1,
                    own_address: second.filter(|_| name % 4 >= 2).map(|it| it.address.clone()),
                    told: Mutex::default(),
                });
                writers.push(writer.clone());
                tasks.push(tokio::spawn(async move {
                    while !stop.is_cancelled() {
                        let address =
                            writer.own_address.clone().unwrap_or(address.lock().unwrap().clone());
                        writer.attempt(&client, &address, name).await;
                    }
                }));
            }
        }
        Self { address, writers, tasks, stop }
    }

    pub fn redirect(&self, server: &Server) {
        self.address.lock().unwrap().clone_from(&server.address);
    }

    pub fn failures(&self) -> usize {
        let failed = |writer: &Arc<Writer>| {
            writer.told.lock().unwrap().iter().filter(|told| **told != Told::Written).count()
        };
        self.writers.iter().map(failed).sum()
    }

    /// Waits until every writer has had more writes acknowledged.
    pub async fn progress(&self) {
        for writer in &self.writers {
            let before = writer.acknowledged();
            eventually("writes succeed", async || writer.acknowledged() >= before + 3).await;
        }
    }

    /// Stops, holds the store to every answer, and returns the counts of successes and failures.
    pub async fn finish(mut self) -> (usize, usize) {
        self.progress().await;
        self.stop.cancel();
        futures_util::future::try_join_all(self.tasks.drain(..)).await.unwrap();
        for (name, writer) in self.writers.iter().enumerate() {
            writer.account(name).await;
        }
        for writer in self.writers.iter().step_by(WRITERS_PER_INSTALL) {
            writer.ext.verify().await;
        }
        (self.writers.iter().map(|writer| writer.acknowledged()).sum(), self.failures())
    }
}
