//! Records, and what is reported about them.

use crate::model::file::{self, FileRef};
use crate::model::{Error, ErrorCode, Metadata, Millis, secret::plain_length, text::quoted};
use serde::Serialize;
use serde_json::json;
use std::collections::BTreeMap;
use uuid::Uuid;

/// What a caller stores under a key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Content {
    pub value: String,
    pub metadata: Metadata,
}

impl Content {
    /// The bytes that count against quotas. A secret counts as much as its plain value would, and a file with its chunks.
    pub fn size(&self, key: &str) -> i64 {
        self.size_of_text(key) + self.file().map_or(0, |it| it.size as i64)
    }

    pub fn size_of_text(&self, key: &str) -> i64 {
        (key.len() + self.metadata.text.len()) as i64 + plain_length(file::json_of(&self.value))
    }

    pub fn file(&self) -> Option<FileRef> {
        FileRef::of(&self.value)
    }
}

/// A record's revision and times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Receipt {
    pub revision: u64,
    pub expires_at: Option<Millis>,
    pub created_at: Millis,
    pub updated_at: Millis,
}

impl Receipt {
    pub fn expired(&self, now: Millis) -> bool {
        self.expires_at.is_some_and(|at| at <= now)
    }
}

/// A record as it is read; a listing may leave out the value and the metadata.
#[derive(Clone, Debug)]
pub struct Record {
    pub key: String,
    pub receipt: Receipt,
    pub value: Option<String>,
    pub metadata: Option<String>,
    pub masked: bool,
    /// Set once the value has been revealed, if it stands for a file.
    pub file: Option<FileRef>,
}

/// A masking request's hold on a key, as far as extensions may know it.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Hold {
    pub request_id: Uuid,
    pub state: String,
}

pub fn absent(key: &str) -> Error {
    Error::not_found(format!("there is no record under key {}", quoted(key)))
}

pub fn masked(holds: &BTreeMap<String, Vec<Hold>>) -> Error {
    let keys: Vec<String> = holds.keys().take(3).map(|key| quoted(key)).collect();
    let more = if holds.len() > keys.len() { " and more" } else { "" };
    let message = format!("an operator has masked {}{more}", keys.join(", "));
    Error::new(ErrorCode::Masked, message).with("masked", json!(holds))
}
