//! Makes the calls of `wasi:keyvalue@0.2.0-draft2` in its early form.

wit_bindgen::generate!({ path: "world.wit" });

#[path = "../../keyvalue-draft/src/script.rs"]
mod script;

use script::{list, shown, text};
use serde_json::{Value, json};
use wasi::keyvalue::{
    batch,
    store::{Bucket, Error, KeyResponse},
};

fn list_keys(bucket: &Bucket, cursor: &Value) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor.as_str())
}

#[derive(Default)]
struct Draft;

impl Draft {
    fn call(&mut self, bucket: &Bucket, name: &str, keys: &Value) -> Result<Value, Error> {
        assert_eq!(name, "get-many");
        let found = batch::get_many(bucket, &list(keys, text))?.into_iter();
        Ok(found.map(|it| json!(it.map(|(key, value)| (key, shown(Some(value)))))).collect())
    }
}
