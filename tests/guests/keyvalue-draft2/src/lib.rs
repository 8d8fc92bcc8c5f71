//! Makes any call of `wasi:keyvalue@0.2.0-draft2`.

wit_bindgen::generate!({ path: "../../../wit/keyvalue/draft2.wit" });

#[path = "../../keyvalue-draft/src/script.rs"]
mod script;

use script::{bytes, list, shown, text};
use serde_json::{Value, json};
use wasi::keyvalue::{
    atomics::{self, Cas, CasError},
    batch,
    store::{Bucket, Error, KeyResponse},
};

fn list_keys(bucket: &Bucket, cursor: &Value) -> Result<KeyResponse, Error> {
    bucket.list_keys(cursor.as_str())
}

/// The calls that are this draft's own.
#[derive(Default)]
struct Draft {
    cas: Option<Cas>,
}

impl Draft {
    fn call(&mut self, bucket: &Bucket, name: &str, argument: &Value) -> Result<Value, Error> {
        Ok(match name {
            "get-many" => {
                let found = batch::get_many(bucket, &list(argument, text))?;
                found.into_iter().map(|(key, value)| json!([key, shown(value)])).collect()
            }
            "cas" => shown(self.cas.insert(Cas::new(bucket, &text(argument))?).current()?),
            "current" => shown(self.cas.as_ref().unwrap().current()?),
            "swap" => json!(self.swap(&bytes(argument))?),
            "append" => {
                self.cas = Some(Cas::new(bucket, "log")?);
                loop {
                    let old = self.cas.as_ref().unwrap().current()?.unwrap_or_default();
                    if self.swap(&[old, bytes(argument)].concat())? {
                        break Value::Null;
                    }
                }
            }
            _ => panic!("no call is named {name}"),
        })
    }

    /// Whether it won. If not, the handle that came back is kept.
    fn swap(&mut self, value: &[u8]) -> Result<bool, Error> {
        match atomics::swap(self.cas.take().unwrap(), value) {
            Ok(()) => Ok(true),
            Err(CasError::CasFailed(fresh)) => {
                self.cas = Some(fresh);
                Ok(false)
            }
            Err(CasError::StoreError(error)) => Err(error),
        }
    }
}
