//! Makes any call of `wasi:keyvalue@0.2.0-draft`. It imports nothing of ours, so it runs on other hosts.

wit_bindgen::generate!({ path: "../../../wit/keyvalue/draft.wit" });

mod script;

use script::{list, shown, text};
use serde_json::{Value, json};
use wasi::keyvalue::{
    batch,
    store::{Bucket, Error, KeyResponse},
};

fn list_keys(bucket: &Bucket, cursor: &Value) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor.as_u64())
}

/// The calls that are this draft's own.
#[derive(Default)]
struct Draft {}

impl Draft {
    fn call(&mut self, bucket: &Bucket, name: &str, argument: &Value) -> Result<Value, Error> {
        assert_eq!(name, "get-many");
        let pair = |(key, value)| json!([key, shown(Some(value))]);
        let found = batch::get_many(bucket, &list(argument, text))?;
        Ok(found.into_iter().map(|it| json!(it.map(pair))).collect())
    }
}
