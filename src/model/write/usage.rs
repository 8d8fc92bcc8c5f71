//! Usage beside its limits.

use crate::model::{Error, Result, Scope};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InstallUsage {
    pub keys: i64,
    pub bytes: i64,
    pub max_bytes: i64,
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
}

impl InstallUsage {
    /// `scopes` are the tenant, the store, then its namespaces.
    pub fn new(scopes: &[Scope], shown: impl Fn(&str) -> bool) -> Result<Self> {
        let [tenant, store, namespaces @ ..] = scopes else {
            return Err(Error::not_found("the install has been purged"));
        };
        let namespaces = namespaces.iter().filter_map(|scope| {
            Some(NamespaceUsage {
                namespace: scope.name.clone().filter(|name| shown(name))?,
                keys: scope.keys,
                max_keys: scope.max_keys.or(store.max_keys).or(tenant.max_keys).unwrap_or(i64::MAX),
                bytes: scope.bytes,
                max_bytes: scope.max_bytes,
            })
        });
        let max_bytes = store.max_bytes.unwrap_or(i64::MAX);
        Ok(Self {
            keys: store.keys,
            bytes: store.bytes,
            max_bytes,
            namespaces: namespaces.collect(),
        })
    }
}
