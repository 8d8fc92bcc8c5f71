//! The names under which callers ask for a guard, an expiry or a filter: ours, their near misses,
//! and those of Deno KV, Workers KV, Forge, Redis, DynamoDB, etcd and Consul.

use super::Operation::{
    self, BulkPut, Changes, Commit, Delete, DeleteRange, Get, GetMany, Increment, List, Patch, Put,
    Query,
};
use crate::model::{spelling, whole};

/// One of our fields, which a caller must never lose without being told.
pub struct Field {
    pub name: &'static str,
    /// What a caller who sends it wants, for messages.
    pub purpose: &'static str,
    pub taken_by: &'static [Operation],
}

const fn field(name: &'static str, purpose: &'static str, taken_by: &'static [Operation]) -> Field {
    Field { name, purpose, taken_by }
}

const ONE_RECORD: &[Operation] = &[Put, Get, Delete, Increment, Patch];
const WRITES: &[Operation] = &[Put, Delete, Increment, Patch, BulkPut, Commit];
const BY_KEY_RANGE: &[Operation] = &[List, DeleteRange];
const ORDERED: &[Operation] = &[List, Query];
const PAGED: &[Operation] = &[List, Changes, Query, DeleteRange];
const ON_MANY: &[Operation] = &[List, Changes, GetMany, Query, DeleteRange];

pub const GUARD: Field = field("ifRevision", "a guard", ONE_RECORD);
const CHECKS: Field = field("checks", "guards", &[Commit]);
const MUTATIONS: Field = field("mutations", "changes", &[Commit]);
const EXPIRY: Field = field("ttlSeconds", "an expiry", &[Put, Increment]);
const METADATA: Field = field("metadata", "stored metadata", &[Put]);
const PREFIX: Field = field("keyPrefix", "a filter on keys", BY_KEY_RANGE);
const START: Field = field("startKey", "a range of keys", BY_KEY_RANGE);
const END: Field = field("endKey", "a range of keys", BY_KEY_RANGE);
const FILTER: Field = field("metadataFilter", "a filter", &[List]);
const CURSOR: Field = field("cursor", "a place to continue from", ORDERED);
const RESUME: Field = field("resumeToken", "a place to continue from", &[Changes]);
const LATEST: Field = field("latest", "a start at the present", &[Changes]);
const LIMIT: Field = field("limit", "a size of page", PAGED);
const REVERSE: Field = field("reverse", "an order", ORDERED);
const VALUES: Field = field("includeValues", "values", ORDERED);
const WITH_METADATA: Field = field("includeMetadata", "metadata", ORDERED);
const SKIP_MASKED: Field = field("skipMasked", "a filter on masks", BY_KEY_RANGE);
const INDEX: Field = field("index", "an index", &[Query]);
const EQUALS: Field = field("equals", "a filter on indexed values", &[Query]);
const FROM: Field = field("from", "a range of indexed values", &[Query]);
const TO: Field = field("to", "a range of indexed values", &[Query]);
const TEXT_PREFIX: Field = field("prefix", "a filter on indexed text", &[Query]);

impl Field {
    /// Whether it is compared with indexed values, among which are `false` and the empty string.
    pub fn takes_any_value(&self) -> bool {
        [EQUALS.name, FROM.name, TO.name].contains(&self.name)
    }
}

/// Some names for a field. The field's own name and its near misses count wherever these do.
struct Names {
    field: &'static Field,
    /// The operations on which they have this meaning; `None` for all.
    on: Option<&'static [Operation]>,
    /// In lower case without punctuation. A `*` at either end stands for any text.
    patterns: &'static str,
}

const fn anywhere(field: &'static Field, patterns: &'static str) -> Names {
    Names { field, on: None, patterns }
}

const fn on(on: &'static [Operation], field: &'static Field, patterns: &'static str) -> Names {
    Names { field, on: Some(on), patterns }
}

const PLACES: &str = "cursor* *cursor resumetoken nexttoken pagetoken nextpagetoken continuation* \
    continue bookmark marker after startafter exclusivestartkey lastevaluatedkey lastkey offset \
    skip page pagenumber";

static NAMES: &[Names] = &[
    anywhere(
        &GUARD,
        "if* unless* onlyif* expect expected* prev* revision* rev etag versionstamp cas \
         compare* condition* precondition* guard guards nx xx setnx keypolicy overwrite \
         nooverwrite upsert createonly updateonly insertonly mustexist mustnotexist exists \
         notexists modifyindex modrevision createrevision matchrevision matchversion baserevision \
         baseversion currentrevision currentversion oldrevision oldversion oldvalue lastrevision \
         atrevision minmodrevision maxmodrevision mincreaterevision maxcreaterevision acquire",
    ),
    on(&[Put, Get, Delete, Increment, Patch, BulkPut, Commit], &GUARD, "version generation"),
    on(WRITES, &GUARD, "where when match filter* check checks watch assert"),
    on(&[Increment], &GUARD, "max min maximum minimum maxvalue minvalue limit cap ceiling floor"),
    anywhere(&CHECKS, "check condition* precondition* guards compare watch"),
    on(
        &[Commit],
        &MUTATIONS,
        "ops operations writes items success failure set delete transactitems",
    ),
    anywhere(
        &EXPIRY,
        "ttl* *ttl *ttlseconds *ttlms expir* pexpire* timetolive* ex px exat pxat setex lease* \
         lifetime* lifespan maxage* validfor validuntil deleteafter deleteat",
    ),
    on(&[Put, Increment, Patch, BulkPut, Commit], &METADATA, "meta"),
    anywhere(&PREFIX, "prefix* keyprefix* keypattern startswith beginswith keystartswith recurse"),
    on(PAGED, &PREFIX, "match pattern glob like search q key keycondition* delimiter separator"),
    anywhere(&START, "fromkey minkey keystart keyfrom rangestart"),
    on(BY_KEY_RANGE, &START, "start startat startfrom from min gt gte lowerbound range"),
    anywhere(&END, "tokey maxkey keyend keyto rangeend"),
    on(PAGED, &END, "end endat endbefore to until before max lt lte upperbound"),
    anywhere(&FILTER, "filter* where"),
    on(
        ON_MANY,
        &FILTER,
        "*filter *filters condition* metadata meta query selector tag tags labels since \
         updatedsince updatedafter updatedbefore modifiedsince createdafter createdbefore",
    ),
    on(&[Changes], &FILTER, "type types kind kinds"),
    on(PAGED, &CURSOR, PLACES),
    on(PAGED, &RESUME, PLACES),
    on(
        &[Changes],
        &RESUME,
        "since from start startat startrevision index waitindex lasteventid resume*",
    ),
    on(&[Changes], &LATEST, ""),
    on(ON_MANY, &LIMIT, "count size pagesize perpage maxresults maxkeys maxitems top take first"),
    on(
        PAGED,
        &REVERSE,
        "reversed desc descending ascending order* sort* direction scanindexforward",
    ),
    on(PAGED, &VALUES, "values withvalues includedocs"),
    on(PAGED, &WITH_METADATA, "withmetadata includemeta metadatafields"),
    on(&[List, Changes, GetMany, DeleteRange], &SKIP_MASKED, "excludemasked ignoremasked"),
    on(&[List, Query, DeleteRange], &INDEX, "indexname useindex byindex"),
    on(&[List, Query, DeleteRange], &EQUALS, ""),
    on(
        &[Query],
        &EQUALS,
        "eq equal* is in ne neq not notequal* match matches partition* hashkey keycondition* fields",
    ),
    on(
        &[Query],
        &FROM,
        "gt gte ge greater* min minvalue lower* start startat startfrom startvalue fromvalue \
         frominclusive fromexclusive since range between bounds inclusive exclusive",
    ),
    on(
        &[Query],
        &TO,
        "lt lte le less* max maxvalue upper* end endat endbefore endvalue tovalue toinclusive \
         toexclusive inclusiveend until before through",
    ),
    on(&[Query], &TEXT_PREFIX, "prefix* valueprefix startswith beginswith like contains endswith"),
];

/// These fit a pattern above, but ask for nothing that a call could fail to do.
const HARMLESS: &str = "iframe* iface* preview* prevent* cachettl";
/// Under any other name, `false` asks for nothing.
const ASK_WHEN_FALSE: &str =
    "overwrite upsert exists prevexist ifexists ascending scanindexforward";
/// Objects in which other clients gather a call's options.
const WRAPPERS: &str = "options option opts params parameters args config selector";

/// A name in lower case without punctuation, so that `ttl_seconds` and `TTL-Seconds` are one.
pub struct Name(String);

impl Name {
    pub fn new(written: &str) -> Self {
        // Nothing longer is a name of ours, and comparing takes time.
        let letters = written.chars().filter(|it| it.is_alphanumeric()).take(64);
        Self(letters.map(|it| it.to_ascii_lowercase()).collect())
    }

    pub fn is_wrapper(&self) -> bool {
        self.fits(WRAPPERS)
    }

    /// The field that a caller of `operation` evidently means by this name and this JSON value.
    pub fn meaning(&self, operation: Operation, value: &str) -> Option<&'static Field> {
        self.find(operation, value, |names| self.fits(names.patterns))
    }

    /// Proxies add headers of their own, so a word such as `From` or `Range` means nothing there.
    pub fn meaning_as_header(&self, operation: Operation, value: &str) -> Option<&'static Field> {
        self.find(operation, value, |names| names.on.is_none() && self.fits(names.patterns))
    }

    fn find(
        &self,
        operation: Operation,
        value: &str,
        is_among: impl Fn(&Names) -> bool,
    ) -> Option<&'static Field> {
        let may_compare = operation == Query && value == "false";
        if self.fits(HARMLESS) || !(self.asks_with(value) || may_compare) {
            return None;
        }
        let heard = NAMES.iter().filter(|it| it.on.is_none_or(|on| on.contains(&operation)));
        let near = spelling::meant(&self.0, heard.clone().map(|it| it.field.name));
        let ours = near.unwrap_or(&self.0);
        let meant = heard.filter(|it| it.field.name == ours || is_among(it));
        // Of several meanings, the best is one that this operation can honour.
        let best = meant.map(|it| it.field).min_by_key(|it| !it.taken_by.contains(&operation));
        best.filter(|field| self.asks_with(value) || field.takes_any_value())
    }

    fn asks_with(&self, value: &str) -> bool {
        match (self.0.as_str(), value.trim_matches('"')) {
            // Deno KV's way to say "only if absent".
            ("versionstamp", _) => true,
            // Otherwise it is a program's version, such as "1.2.0".
            ("version", text) => whole::parse::<u64>(text).is_some(),
            (_, "false") => self.fits(ASK_WHEN_FALSE),
            _ => !matches!(value, "null" | "[]" | "{}"),
        }
    }

    fn fits(&self, patterns: &str) -> bool {
        patterns.split_ascii_whitespace().any(|pattern| {
            match (pattern.strip_prefix('*'), pattern.strip_suffix('*')) {
                (Some(end), _) => self.0.ends_with(end),
                (_, Some(start)) => self.0.starts_with(start),
                _ => self.0 == pattern,
            }
        })
    }
}

/// Whether this is exactly the name of a field that `operation` takes.
pub fn is_taken(operation: Operation, name: &str) -> bool {
    NAMES.iter().any(|it| it.field.name == name && it.field.taken_by.contains(&operation))
}
