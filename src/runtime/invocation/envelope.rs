//! The secrets that an execute call brings along. No message here quotes any part of them.

use crate::model::{Error, Millis, Result, input::object::Object, limits};
use base64::{Engine, engine::general_purpose::STANDARD};
use std::collections::BTreeMap;

const FIELD: &str = "secret_envelope";
/// The guest's output is searched for each.
const MAX_SECRETS: usize = 256;

/// It has no `Debug`, so that it cannot be logged by accident.
#[derive(Default)]
pub struct Envelope {
    secrets: BTreeMap<String, String>,
    expires_at: Option<Millis>,
}

impl Envelope {
    pub fn open(base64: &str, algorithm: Option<&str>, expires_at: Option<&str>) -> Result<Self> {
        let refuse = |why: &str| Error::invalid(FIELD, format!("{FIELD} {why}"));
        if base64.trim().is_empty() {
            return Ok(Self::default());
        }
        if algorithm.is_some_and(|it| it.trim().to_lowercase().starts_with("vault-transit")) {
            return Err(refuse("is sealed by Vault, which this host cannot ask")
                .hint("send it inline, or leave it out and use the namespace \"secrets\""));
        }
        let json = STANDARD.decode(base64.trim()).map_err(|_| refuse("is not valid base64"))?;
        let Object::<BTreeMap<String, String>>(secrets) =
            serde_json::from_slice(&json).map_err(|_| {
                refuse(&format!("must hold a JSON object of strings, {MAX_SECRETS} at most"))
            })?;
        limits::check_count(FIELD, secrets.len(), MAX_SECRETS)?;
        let expires_at = expires_at.map(str::parse).transpose();
        let expires_at =
            expires_at.map_err(|_| refuse("has an expires_at that is not RFC 3339"))?;
        Ok(Self { secrets, expires_at })
    }

    pub(in crate::runtime) fn get(&self, key: &str) -> Option<&String> {
        self.secrets.get(key)
    }

    pub(in crate::runtime) fn keys(&self) -> impl Iterator<Item = &String> {
        self.secrets.keys()
    }

    pub(in crate::runtime) fn has_expired(&self) -> bool {
        self.expires_at.is_some_and(|end| end.0 <= jiff::Timestamp::now().as_millisecond())
    }

    /// Each secret as a JSON string.
    pub fn values(&self) -> impl Iterator<Item = String> {
        self.secrets.values().map(|secret| serde_json::Value::from(secret.as_str()).to_string())
    }
}
