//! The benchmark's guest: makes storage calls on random keys, and answers with each one's time.

wit_bindgen::generate!({ path: "../../../wit" });

use alga::storage::{
    atomic::{self, Action, Check, Mutation},
    indexes::{self, QueryOptions},
    store,
    types::{ListOptions, Write},
};
use exports::alga::storage::handler::{Guest, Request, Response};
use std::{
    hash::{BuildHasher, RandomState},
    time::Instant,
};

#[derive(serde::Deserialize)]
struct Job {
    call: String,
    count: u64,
    keys: u64,
}

struct Load;
export!(Load);

impl Guest for Load {
    fn handle(request: Request) -> Response {
        let Job { call, count, keys } = serde_json::from_slice(&request.body).unwrap();
        let random = RandomState::new();
        let mut body = Vec::new();
        for round in 0..count {
            let number = random.hash_one(round) % keys;
            let key = format!("{}", 1_000_000 + number);
            // From 64 to 448 bytes, and 256 on average.
            let text = "v".repeat(47 + random.hash_one((round, "size")) as usize % 385);
            // Each customer has 50 tickets.
            let customer = number % (keys / 50).max(1);
            let due = random.hash_one((round, "due")) as u32;
            let fields = match call.ends_with("ticket") {
                true => format!(r#""customer":{customer},"due":{due},"number":{number},"#),
                false => String::new(),
            };
            let write = Write {
                key: key.clone(),
                value: format!(r#"{{{fields}"n":0,"text":"{text}"}}"#),
                metadata: None,
                ttl_seconds: None,
                if_revision: None,
            };
            let started = Instant::now();
            match call.as_str() {
                "get" => drop(store::get("data", &key, None).unwrap()),
                "put" | "put ticket" => drop(store::put("data", &write).unwrap()),
                "put plain ticket" => drop(store::put("plain", &write).unwrap()),
                "query" => {
                    let options = QueryOptions {
                        index: "by-customer".into(),
                        equals: vec![customer.to_string()],
                        from: None,
                        to: None,
                        prefix: None,
                        cursor: None,
                        limit: None,
                        include_values: true,
                        include_metadata: false,
                        reverse: false,
                    };
                    assert_eq!(indexes::query("data", &options).unwrap().items.len(), 25);
                }
                "increment" => drop(atomic::increment("counters", &key, 1).unwrap()),
                "patch" => drop(atomic::patch("data", &key, &write.value, None).unwrap()),
                "commit" => {
                    let check =
                        Check { namespace: "counters".into(), key: "guard".into(), if_revision: 1 };
                    let mutation =
                        Mutation { namespace: "data".into(), action: Action::Put(write) };
                    atomic::commit(&[check], &[mutation]).unwrap();
                }
                _ => {
                    let options = ListOptions {
                        cursor: None,
                        limit: None,
                        key_prefix: None,
                        start_key: (call == "list").then_some(key),
                        end_key: None,
                        metadata_filter: None,
                        include_values: true,
                        include_metadata: false,
                        reverse: false,
                        skip_masked: false,
                    };
                    assert!(!store::list("data", &options).unwrap().items.is_empty());
                }
            }
            body.extend((started.elapsed().as_nanos() as u64).to_le_bytes());
        }
        Response { status: 200, headers: Vec::new(), body }
    }
}
