//! As the `load` guest's get and put, on the same keys and values, but through `wasi:keyvalue`.

wit_bindgen::generate!({ path: "../../../wit" });

mod keyvalue {
    wit_bindgen::generate!({ path: "../../../wit/keyvalue/draft2.wit" });
}

use exports::alga::storage::handler::{Guest, Request, Response};
use keyvalue::wasi::keyvalue::store;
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
        let (bucket, random) = (store::open("data").unwrap(), RandomState::new());
        let mut body = Vec::new();
        for round in 0..count {
            let key = format!("{}", 1_000_000 + random.hash_one(round) % keys);
            let text = "v".repeat(47 + random.hash_one((round, "size")) as usize % 385);
            let value = format!(r#"{{"n":0,"text":"{text}"}}"#);
            let started = Instant::now();
            match call.as_str() {
                "get" => drop(bucket.get(&key).unwrap().unwrap()),
                _ => bucket.set(&key, value.as_bytes()).unwrap(),
            }
            body.extend((started.elapsed().as_nanos() as u64).to_le_bytes());
        }
        Response { status: 200, headers: Vec::new(), body }
    }
}
