//! The lines of an export. Every later version must read these.

use crate::backend::{InstallState, Limits, MaskNote, MaskRequest, Tenant, TokenRow};
use crate::model::{Millis, Overrides, values::json::Raw};
use crate::{admin::MaskState, installs::Definition};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use uuid::Uuid;

pub(crate) const FORMAT: &str = "alga-export";
pub(crate) const VERSION: u32 = 1;

/// The `type` of a line. Lines are read in two steps, since serde's tagged enums cannot keep raw JSON.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Kind {
    Header,
    Tenant,
    Component,
    Install,
    Chunk,
    Record,
    Tombstone,
    Floor,
    MaskRequest,
    Mask,
    End,
}

/// A line as it is written: its `type`, and then its own fields.
#[derive(Serialize)]
pub struct Line<T> {
    #[serde(rename = "type")]
    pub kind: Kind,
    #[serde(flatten)]
    pub fields: T,
}

/// The first step of reading a line, which takes only its `type`.
#[derive(Deserialize)]
pub struct Tag {
    /// Absent on a line written by hand.
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
}

/// What an export is of.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Extent {
    Install,
    Tenant,
}

/// The first line.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub format: String,
    pub version: u32,
    pub of: Extent,
}

/// The last line, without which an export counts as truncated.
#[derive(Serialize, Deserialize)]
pub struct End {
    /// The lines before this one, blank ones aside.
    pub lines: u64,
}

#[derive(Serialize, Deserialize)]
pub struct TenantLine {
    #[serde(flatten)]
    pub tenant: Tenant,
    pub limits: Limits,
}

/// A piece of the component of the next install line. Each component is written once.
#[derive(Serialize, Deserialize)]
pub struct ComponentLine {
    pub base64: String,
}

/// What is exported of every install, and all that is exported of a retired one.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InstallVersion {
    pub install_id: Uuid,
    pub name: String,
    pub version: String,
    pub successor: Option<Uuid>,
    pub created_at: Millis,
    pub changed_at: Millis,
}

/// The masks, records and tombstones that follow belong to this install.
#[derive(Serialize, Deserialize)]
pub struct InstallLine {
    #[serde(flatten)]
    pub current: InstallVersion,
    pub state: InstallState,
    pub component: Option<String>,
    pub definition: Definition,
    #[serde(rename = "withheld")]
    pub overrides: Overrides,
    pub limits: Limits,
    pub namespaces: BTreeMap<String, Limits>,
    pub retired: Vec<InstallVersion>,
    pub tokens: Vec<TokenRow>,
}

/// A piece of the file of the next record or tombstone line. An empty file has one too.
#[derive(Serialize, Deserialize)]
pub struct ChunkLine {
    pub namespace: String,
    pub key: String,
    pub base64: String,
}

/// A live record. An export gives it either `value` or, for a secret, `encrypted`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RecordLine {
    pub namespace: String,
    pub key: String,
    pub revision: u64,
    #[serde(default, deserialize_with = "Raw::even_null", skip_serializing_if = "Option::is_none")]
    pub value: Option<Raw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encrypted: Option<Encrypted>,
    pub metadata: Raw,
    pub ttl_expires_at: Option<Millis>,
    pub created_at: Millis,
    pub updated_at: Millis,
}

/// A key whose record was deleted or has expired, so that its revisions go on rising.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TombstoneLine {
    pub namespace: String,
    pub key: String,
    pub revision: u64,
    pub removed_at: Millis,
    /// What a mask has preserved past the record's expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held: Option<Held>,
}

/// The revision above which an install's new keys start. It follows that install's records.
#[derive(Serialize, Deserialize)]
pub struct FloorLine {
    pub revision: u64,
}

/// The content of a record that expired while it was masked.
#[derive(Serialize, Deserialize)]
pub struct Held {
    #[serde(default, deserialize_with = "Raw::even_null", skip_serializing_if = "Option::is_none")]
    pub value: Option<Raw>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encrypted: Option<Encrypted>,
    pub metadata: Raw,
}

/// What a secret has in place of `value`, so that no reader can take it for a plain one.
#[derive(Serialize, Deserialize)]
pub struct Encrypted {
    pub binding: Uuid,
    pub ciphertext: String,
}

#[derive(Serialize, Deserialize)]
pub struct MaskRequestLine {
    #[serde(flatten)]
    pub request: MaskRequest,
    pub history: Vec<MaskNote>,
}

/// One masking request's state for one key.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MaskLine<State = MaskState> {
    pub namespace: String,
    pub key: String,
    pub request_id: Uuid,
    pub state: State,
}
