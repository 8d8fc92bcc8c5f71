//! The verbs' options as JSON: their flags, in camel case. An unknown one is refused.

use crate::{
    host::admin::{AuditOptions, Limits, MaskPolicy, MaskState, MoveOptions, Purge},
    model::{
        Access, Error, Result, json::Raw, limits::DECIDED_ORIGINS, list, size, text::quoted, whole,
    },
    operator::{TOKEN_VERBS, parse_moment},
};
use serde::{Deserialize, Deserializer, de::Error as _};
use std::time::Duration;
use utoipa::{
    ToSchema,
    openapi::schema::{ArrayBuilder, ObjectBuilder, SchemaType, Type},
};
use uuid::Uuid;

/// A server holds the whole answer in memory, beside its guests.
const AUDIT_ROWS: u32 = 100_000;
/// There are three kinds of access, and one may be named twice.
const ACCESS_WORDS: usize = 16;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Nothing {}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTenant {
    /// Unique, and not a UUID.
    #[schema(min_length = 1, max_length = 200)]
    pub name: String,
    /// The id that the platform already uses for it.
    pub id: Option<Uuid>,
    /// The database that it is to live in, instead of `main`.
    pub on: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Move {
    /// The name of the database that it is to live in.
    pub to: String,
    /// The switch is put off for as long as it would hold up calls for longer; 1,000 by default.
    #[schema(minimum = 200, maximum = 60_000)]
    max_pause_ms: Option<u64>,
}

impl Move {
    pub fn options(&self) -> MoveOptions {
        let chosen = self.max_pause_ms.map(Duration::from_millis);
        chosen.map(|max_pause| MoveOptions { max_pause }).unwrap_or_default()
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OldCopy {
    /// The name of the database that has it.
    pub on: String,
    /// Erase it even if it has writes that the served copy lacks.
    #[serde(default)]
    pub force: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewInstall {
    /// The id that the platform already uses for it.
    pub id: Option<Uuid>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnlyTenant {
    /// Only this tenant; a name or a UUID.
    pub tenant: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Erase {
    /// Erase installs and their records now, for good.
    #[serde(default)]
    purge: bool,
    /// With `purge`, erase masked records too.
    #[serde(default)]
    force: bool,
}

impl Erase {
    pub fn read(&self) -> Result<Purge> {
        if self.force && !self.purge {
            return Err(Error::invalid("force", "force needs purge"));
        }
        Ok(Purge::from_flags(self.purge, self.force))
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NamespaceAccess {
    pub namespace: String,
    #[schema(schema_with = namespace_access_schema)]
    #[serde(deserialize_with = "list::required::<_, _, ACCESS_WORDS>")]
    pub access: Vec<String>,
}

fn namespace_access_schema() -> ArrayBuilder {
    some_of(&Access::ALL.names())
}

fn token_access_schema() -> ArrayBuilder {
    some_of(&TOKEN_VERBS)
}

fn some_of(words: &[&str]) -> ArrayBuilder {
    let word = ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words.to_vec()));
    ArrayBuilder::new().items(word).min_items(Some(1))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Origins {
    #[schema(min_items = 1, examples(json!(["https://api.example.com", "https://*.example.org"])))]
    #[serde(deserialize_with = "list::required::<_, _, DECIDED_ORIGINS>")]
    pub origins: Vec<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct InstallQuota {
    /// Only this namespace.
    pub namespace: Option<String>,
    #[serde(default, deserialize_with = "bytes_or_size")]
    #[schema(schema_with = size_schema)]
    max_bytes: Option<i64>,
    /// Keys in each namespace; the narrowest setting applies.
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 0)]
    max_keys: Option<i64>,
    /// Mutations that the change feed and the audit trail keep.
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 1)]
    max_journal_rows: Option<i64>,
}

impl InstallQuota {
    pub fn limits(&self) -> Limits {
        let Self { max_keys, max_bytes, max_journal_rows, .. } = *self;
        Limits { max_keys, max_bytes, max_journal_rows }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TenantQuota {
    #[serde(default, deserialize_with = "bytes_or_size")]
    #[schema(schema_with = size_schema)]
    max_bytes: Option<i64>,
    /// Keys in each namespace; the narrowest setting applies.
    #[serde(default, deserialize_with = "whole::optional")]
    #[schema(minimum = 0)]
    max_keys: Option<i64>,
}

impl TenantQuota {
    pub fn limits(&self) -> Limits {
        Limits { max_keys: self.max_keys, max_bytes: self.max_bytes, max_journal_rows: None }
    }
}

fn size_schema() -> ObjectBuilder {
    ObjectBuilder::new()
        .schema_type(SchemaType::from_iter([Type::Integer, Type::String, Type::Null]))
        .minimum(Some(0))
        .description(Some("A number of bytes, or a size such as \"64MB\" or \"1.5GiB\""))
}

fn bytes_or_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<i64>, D::Error> {
    let Some(Raw(json)) = Option::<Raw>::deserialize(input)? else { return Ok(None) };
    let bytes = match serde_json::from_str::<String>(&json) {
        Ok(text) => size::parse(&text),
        Err(_) => whole::parse(&json).ok_or_else(|| "it must be a whole number or a size".into()),
    };
    bytes.map(Some).map_err(D::Error::custom)
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct TokenTerms {
    #[schema(schema_with = token_access_schema)]
    #[serde(deserialize_with = "list::required::<_, _, ACCESS_WORDS>")]
    pub access: Vec<String>,
    /// Such as `90s`, `12h` or `30d`; never by default.
    expires_in: Option<String>,
}

impl TokenTerms {
    pub fn life(&self) -> Result<Option<Duration>> {
        let parse = |text: &str| {
            humantime::parse_duration(text).map_err(|_| {
                let message = format!("expiresIn {} is not a time such as 30d", quoted(text));
                Error::invalid("expiresIn", message)
            })
        };
        self.expires_in.as_deref().map(parse).transpose()
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewMaskRequest {
    /// A private name; extensions see only the request's UUID.
    #[schema(pattern = "^[a-z0-9][a-z0-9_-]{0,63}$")]
    pub slug: String,
    /// The first note of its history.
    pub note: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KeyState {
    /// A UUID, the start of one, or TENANT/EXTENSION-NAME.
    pub install: String,
    pub namespace: String,
    /// It need not exist yet.
    #[schema(min_length = 1, max_length = 256)]
    pub key: String,
    pub state: MaskState,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Note {
    #[schema(min_length = 1)]
    pub note: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LastNote {
    pub note: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Audit {
    /// Only this namespace.
    namespace: Option<String>,
    /// Only this key.
    key: Option<String>,
    /// Only from this time on: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h.
    since: Option<String>,
    /// Only before this time.
    until: Option<String>,
    /// At most this many rows, the newest; 1,000 by default.
    #[schema(minimum = 1, maximum = 100_000)]
    limit: Option<u32>,
}

impl Audit {
    pub fn read(self) -> Result<AuditOptions> {
        let Self { namespace, key, since, until, limit } = self;
        if limit.is_some_and(|limit| limit > AUDIT_ROWS) {
            let error = Error::invalid("limit", format!("limit must be at most {AUDIT_ROWS}"));
            return Err(error.hint("read older rows with until"));
        }
        let moment = |field: &str, text: Option<String>| {
            let parsed = text.as_deref().map(parse_moment).transpose();
            parsed.map_err(|why| Error::invalid(field, why).at(field))
        };
        let (since, until) = (moment("since", since)?, moment("until", until)?);
        Ok(AuditOptions { namespace, key, since, until, limit })
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Verify {
    /// Only this tenant; a name or a UUID.
    pub tenant: Option<String>,
    /// Set wrong counters to what the records add up to, and rebuild wrong index entries.
    #[serde(default)]
    pub repair: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Export {
    /// Export masked records too; this is audited.
    #[serde(default)]
    include_masked: bool,
    /// Leave masked records out instead of failing.
    #[serde(default)]
    skip_masked: bool,
}

impl Export {
    pub fn masks(&self) -> Result<MaskPolicy> {
        MaskPolicy::from_flags(self.include_masked, self.skip_masked)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ImportTenant {
    /// The database that it is to live in, instead of `main`.
    pub on: Option<String>,
    /// Skip schemas and quotas, for records that already failed them where they came from.
    #[serde(default)]
    pub force: bool,
}
