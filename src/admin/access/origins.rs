//! The origins that an install may call.

use crate::admin::Admin;
use crate::model::limits::{self, DECIDED_ORIGINS};
use crate::model::network::{Decision, OriginPattern, OriginPolicy, Verdict};
use crate::model::{Error, Result, input::list};
use serde_json::json;
use std::fmt::Display;
use uuid::Uuid;

/// An origin that the manifest or an operator names.
#[apply(crate::admin::report)]
pub struct OriginGrant {
    /// Such as `https://api.example.com` or `https://*.example.com`.
    pub origin: String,
    /// Whether the manifest asks for it.
    pub asked: bool,
    /// Whether the install may call it.
    pub granted: bool,
}

/// The report of `grant` and `revoke` for origins.
#[apply(crate::admin::report)]
pub struct OriginsChanged {
    /// The install's id.
    pub install_id: Uuid,
    /// All of its origins, as they now stand.
    pub origins: Vec<OriginGrant>,
    /// What the operator may not have meant.
    pub warnings: Vec<String>,
}

#[apply(crate::admin::options)]
pub(crate) struct Origins {
    /// Such as https://api.example.com or https://*.example.com.
    #[arg(long = "origin", value_name = "ORIGIN")]
    #[serde(deserialize_with = "list::required::<_, _, DECIDED_ORIGINS>")]
    #[schema(min_items = 1, examples(json!(["https://api.example.com", "https://*.example.org"])))]
    pub origins: Vec<String>,
}

impl Admin {
    /// Lets an install call origins, such as `https://api.example.com`.
    pub async fn grant_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.set_origins(self.install_id(install).await?, origins, true).await
    }

    /// Stops an install calling origins.
    pub async fn revoke_origins(
        &self,
        install: impl Display,
        origins: &[impl AsRef<str>],
    ) -> Result<OriginsChanged> {
        self.set_origins(self.install_id(install).await?, origins, false).await
    }

    async fn set_origins(
        &self,
        id: Uuid,
        written: &[impl AsRef<str>],
        granted: bool,
    ) -> Result<OriginsChanged> {
        let origins = written.iter().map(|text| OriginPattern::parse("origin", text.as_ref()));
        let origins = origins.collect::<Result<Vec<_>>>()?;
        if origins.is_empty() {
            return Err(Error::invalid("origin", "no origin is given"));
        }
        let decision = if granted { Decision::Granted } else { Decision::Revoked };
        let (mut locked, install, _) = self.lock_install(id).await?;
        let (mut row, mut policy) = (install.row, install.origins.clone());
        origins.iter().for_each(|origin| policy.decide(origin.clone(), decision));
        let decided = policy.decisions.len();
        limits::check_count("the list of granted and revoked origins", decided, DECIDED_ORIGINS)?;
        row.overrides.origins = policy.decisions.clone();
        locked.update_install(&row, None).await?;
        let action = if granted { "grant" } else { "revoke" };
        self.journal_and_commit(locked, row.store, action, json!({"origins": origins})).await?;
        // A misspelt origin would otherwise pass for a revocation that has worked.
        let idle =
            origins.iter().filter(|origin| !granted && !install.origins.allows_any_of(origin));
        let warnings = idle
            .map(|origin| format!("the install could not call {origin} before either; it stays revoked for later versions"))
            .collect();
        Ok(OriginsChanged { install_id: id, origins: describe_origins(&policy), warnings })
    }
}

pub(in crate::admin) fn describe_origins(policy: &OriginPolicy) -> Vec<OriginGrant> {
    let describe = |origin: &OriginPattern| OriginGrant {
        origin: origin.to_string(),
        asked: policy.asks_for(origin),
        granted: policy.judge_pattern(origin) == Verdict::Allowed,
    };
    policy.entries().into_iter().map(describe).collect()
}
