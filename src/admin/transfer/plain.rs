//! A record that no export wrote: one made by hand, by a script, or for `wrangler kv bulk put`.

use crate::model::values::{json::Raw, whole};
use crate::model::{Error, Millis, Result, limits::TTL_SECONDS};
use base64::{Engine, engine::general_purpose::STANDARD_PAD_INDIFFERENT};
use clap::Args;
use serde::Deserialize;
use utoipa::ToSchema;

/// How to import into an install. Start from the default, and change fields.
#[derive(Clone, Debug, Default, Args, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
#[non_exhaustive]
pub struct ImportOptions {
    /// The namespace of records that name none, as in a `wrangler kv bulk` file.
    #[arg(long, value_name = "NS")]
    pub namespace: Option<String>,
    /// Each value is a string that holds JSON; store that JSON instead of the string.
    #[arg(long)]
    pub parse_values: bool,
    /// Skip schemas and quotas, for records that already failed them where they came from, and
    /// leave out secrets that do not decrypt.
    #[arg(long)]
    pub force: bool,
}

/// The end of the year 9998. Any time in milliseconds since 1978 is a larger number.
const LATEST_SECONDS: f64 = 253_370_764_800.0;

/// A plain record as it is written. An unknown field is refused, since it may ask for something.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct PlainLine {
    namespace: Option<String>,
    key: String,
    value: Raw,
    base64: Option<bool>,
    metadata: Option<Raw>,
    if_revision: Option<Raw>,
    ttl_seconds: Option<Raw>,
    ttl_expires_at: Option<Millis>,
    #[serde(rename = "expiration_ttl", alias = "expirationTtl")]
    expiration_ttl: Option<Raw>,
    expiration: Option<f64>,
}

/// A plain record in the store's own terms.
pub struct PlainRecord {
    pub namespace: String,
    pub key: String,
    pub value: Raw,
    pub metadata: Option<Raw>,
    pub guard: Option<u64>,
    pub expiry: Expiry,
}

/// When a record ends.
pub enum Expiry {
    Never,
    AfterSeconds(u64),
    At(Millis),
}

impl PlainLine {
    pub(crate) fn read(self, options: &ImportOptions) -> Result<PlainRecord> {
        let expiry = self.expiry()?;
        let not_whole =
            || Error::invalid("ifRevision", "ifRevision must be a whole number, 0 or more");
        let guard =
            self.if_revision.map(|it| whole::parse(&it.0).ok_or_else(not_whole)).transpose()?;
        let namespace = self.namespace.or_else(|| options.namespace.clone()).ok_or_else(|| {
            Error::invalid("namespace", "the record names no namespace")
                .hint("pass --namespace, or add a \"namespace\" field")
        })?;
        let mut value = self.value;
        if self.base64 == Some(true) {
            value = decode_base64(&value)?;
        }
        if options.parse_values {
            value = Raw(string_in(&value, "--parse-values")?);
        }
        Ok(PlainRecord { namespace, key: self.key, value, metadata: self.metadata, guard, expiry })
    }

    fn expiry(&self) -> Result<Expiry> {
        // Workers KV takes both of its fields together, and goes by the lifetime.
        let expiration = self.expiration.filter(|_| self.expiration_ttl.is_none());
        let asked = [
            self.ttl_seconds.as_ref().map(|it| lifetime("ttlSeconds", it)),
            self.expiration_ttl.as_ref().map(|it| lifetime("expiration_ttl", it)),
            self.ttl_expires_at.map(|it| Ok(Expiry::At(it))),
            expiration.map(unix_time),
        ];
        let mut asked = asked.into_iter().flatten();
        match (asked.next(), asked.next()) {
            (only, None) => only.unwrap_or(Ok(Expiry::Never)),
            _ => Err(Error::invalid("ttlSeconds", "the record has more than one expiry")
                .hint("keep one of ttlSeconds, ttlExpiresAt, expiration_ttl and expiration")),
        }
    }
}

fn lifetime(field: &str, seconds: &Raw) -> Result<Expiry> {
    let valid = whole::parse(&seconds.0).filter(|it| TTL_SECONDS.contains(it));
    valid.map(Expiry::AfterSeconds).ok_or_else(|| {
        let (least, most) = TTL_SECONDS.into_inner();
        Error::invalid(field, format!("{field} must be a whole number from {least} to {most}"))
            .hint("for any other lifetime, give its end as ttlExpiresAt or expiration")
    })
}

fn unix_time(seconds: f64) -> Result<Expiry> {
    let refuse = |why| {
        let message = format!("expiration must be a time in seconds since 1970; {why}");
        Err(Error::invalid("expiration", message))
    };
    if seconds <= 0.0 {
        refuse("leave it out for a record that never expires")
    } else if seconds > LATEST_SECONDS {
        refuse("this one looks like milliseconds")
    } else {
        Ok(Expiry::At(Millis((seconds * 1000.0).round() as i64)))
    }
}

fn string_in(value: &Raw, needed_by: &str) -> Result<String> {
    serde_json::from_str(&value.0)
        .map_err(|_| Error::invalid("value", format!("with {needed_by}, value must be a string")))
}

fn decode_base64(value: &Raw) -> Result<Raw> {
    let mut encoded = string_in(value, "\"base64\": true")?;
    // The `base64` command breaks its lines.
    encoded.retain(|it| !it.is_ascii_whitespace());
    let bytes = STANDARD_PAD_INDIFFERENT
        .decode(encoded)
        .map_err(|error| Error::invalid("value", format!("value is not valid base64: {error}")))?;
    let text = String::from_utf8(bytes).map_err(|_| {
        Error::invalid("value", "value is base64 of binary data, and a record holds JSON")
            .hint("remove the \"base64\" field to store the base64 text itself")
    })?;
    Ok(Raw(serde_json::Value::String(text).to_string()))
}
