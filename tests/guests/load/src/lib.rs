//! The benchmark's guest: makes storage calls on random keys, and answers with each one's time.

wit_bindgen::generate!({ path: "../../../wit" });

use alga::storage::{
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
        let (random, value) = (RandomState::new(), format!("\"{}\"", "v".repeat(254)));
        let mut body = Vec::new();
        for round in 0..count {
            let key = format!("{}", 1_000_000 + random.hash_one(round) % keys);
            let started = Instant::now();
            match call.as_str() {
                "get" => drop(store::get("data", &key, None).unwrap()),
                "put" => {
                    let write = Write {
                        key,
                        value: value.clone(),
                        metadata: None,
                        ttl_seconds: None,
                        if_revision: None,
                    };
                    store::put("data", &write).unwrap();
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
