//! Usage beside its limits.

use crate::model::{Error, Millis, Result, Scope};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InstallUsage {
    pub keys: i64,
    pub bytes: i64,
    pub max_bytes: i64,
    /// History counts toward no quota. Past its own bound, the oldest of it is dropped.
    pub history_bytes: i64,
    pub max_history_bytes: i64,
    pub namespaces: Vec<NamespaceUsage>,
}

/// What one namespace stores, beside its quotas.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NamespaceUsage {
    /// Its name.
    pub namespace: String,
    /// How many records it holds.
    pub keys: i64,
    /// How many it may hold.
    pub max_keys: i64,
    /// The bytes that count toward quotas.
    pub bytes: i64,
    /// Absent unless the namespace has a quota of its own.
    pub max_bytes: Option<i64>,
    /// Absent unless it keeps history.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<HistoryUsage>,
}

/// What a namespace keeps of its past.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct HistoryUsage {
    /// How long an earlier value is kept, unless the install's bound drops it sooner.
    pub days: i64,
    /// What it takes of that bound.
    pub bytes: i64,
    /// How far back it reaches.
    pub since: Millis,
}

impl InstallUsage {
    /// `scopes` are the tenant, the store, then its namespaces.
    pub fn new((scopes, now): (Vec<Scope>, Millis), shown: impl Fn(&str) -> bool) -> Result<Self> {
        let [tenant, store, namespaces @ ..] = &scopes[..] else {
            return Err(Error::not_found("the install has been purged"));
        };
        let namespaces = namespaces.iter().filter_map(|scope| {
            Some(NamespaceUsage {
                namespace: scope.name.clone().filter(|name| shown(name))?,
                keys: scope.keys,
                max_keys: scope.max_keys.or(store.max_keys).or(tenant.max_keys).unwrap_or(i64::MAX),
                bytes: scope.bytes,
                max_bytes: scope.max_bytes,
                history: scope.history.since(now).map(|since| HistoryUsage {
                    days: scope.history.kept_days,
                    bytes: scope.history.bytes,
                    since,
                }),
            })
        });
        let max_bytes = store.max_bytes.unwrap_or(i64::MAX);
        Ok(Self {
            keys: store.keys,
            bytes: store.bytes,
            max_bytes,
            history_bytes: store.history.bytes,
            max_history_bytes: store.history.bound(),
            namespaces: namespaces.collect(),
        })
    }
}
