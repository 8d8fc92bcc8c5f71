//! The records of the namespace that holds an install's jobs. These are stored formats.
//!
//! A job's key is its id, and ids sort by age. The other keys begin with a word, and sort after
//! all ids. A record with `ready` is in line to be looked at; its metadata repeats that time, so that
//! the line can be read without the payloads.

use crate::model::values::json::Raw;
use crate::model::{Millis, index::Index, values::names::hashed_key};
use serde::{Deserialize, Serialize};
use serde_json::json;

/// Sorts after every job's id, and before every other key.
pub const PAST_JOBS: &str = "g";
pub const BY_READY: &str = "ready";
pub const BY_PLACE: &str = "place";
pub const BY_FAILURE: &str = "failure";

pub fn indexes() -> Vec<Index> {
    let all = json!([
        {"name": BY_READY, "fields": ["/queue", "/ready"]},
        {"name": BY_PLACE, "fields": ["/line", "/place"]},
        {"name": BY_FAILURE, "fields": ["/failedAt"]},
    ]);
    serde_json::from_value(all).unwrap_or_default()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct JobRecord {
    pub queue: String,
    pub due: i64,
    /// Equal to `due`, unless it has failed or its group stands in line for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready: Option<i64>,
    /// Those that have ended.
    pub attempts: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The key of its group's record, and its number there until it has failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub place: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_at: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_error: Option<String>,
    pub payload: Raw,
}

impl JobRecord {
    pub fn new(queue: &str, payload: String, key: Option<String>, group: Option<String>) -> Self {
        let line = group.as_ref().map(|group| format!("group/{queue}/{}", hashed_key(group)));
        let (queue, payload) = (queue.to_owned(), Raw(payload));
        let (due, ready, attempts, place, failed_at, last_error) = Default::default();
        Self {
            queue,
            due,
            ready,
            attempts,
            key,
            group,
            line,
            place,
            failed_at,
            last_error,
            payload,
        }
    }

    /// The key of the record that holds the id of the newest job with this one's `key`.
    pub fn alias(&self) -> Option<String> {
        self.key.as_ref().map(|key| format!("key/{}/{}", self.queue, hashed_key(key)))
    }

    pub fn names(&self, id: &str) -> Names {
        Names {
            id: id.into(),
            queue: self.queue.clone(),
            alias: self.alias(),
            line: self.line.clone(),
        }
    }
}

/// The keys of all records that have to do with one job. They never change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Names {
    pub id: String,
    pub queue: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub alias: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<String>,
}

/// A group takes one place in its queue's line, however many jobs it has.
#[derive(Serialize, Deserialize)]
pub struct GroupRecord {
    pub queue: String,
    pub ready: i64,
    /// The place that its newest job has.
    pub last: i64,
}

/// A queue's record is the list of these.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub job: Names,
    /// The job's number in its group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<i64>,
    /// Random, so that it tells this attempt from any other.
    pub token: i64,
    /// Unless its host renews it by then, any host may take that host for dead.
    pub until: i64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub cancelled: bool,
}

#[derive(Serialize, Deserialize)]
pub struct ScheduleRecord {
    pub timing: String,
    /// Ticks up to this time have been dealt with.
    pub at: i64,
    /// The last job that it enqueued.
    pub job: Option<String>,
}

/// The metadata of a job or a group.
#[derive(Serialize, Deserialize)]
pub struct Due {
    pub due: i64,
}

impl Due {
    pub fn read(metadata: Option<&str>) -> Millis {
        Millis(metadata.and_then(|it| serde_json::from_str::<Self>(it).ok()).map_or(0, |it| it.due))
    }
}

pub fn queue_key(queue: &str) -> String {
    format!("queue/{queue}")
}

pub fn schedule_key(name: &str) -> String {
    format!("schedule/{name}")
}

/// The version in the payload of a job that `onUpgrade` has asked for.
pub fn migrates_to(payload: &str) -> Option<String> {
    serde_json::from_str::<serde_json::Value>(payload).ok()?["to"].as_str().map(String::from)
}
