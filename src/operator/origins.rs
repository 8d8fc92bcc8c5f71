//! The origins that an install may call.

use super::Operator;
use crate::model::{
    Result, limits,
    network::{Decision, OriginPattern, OriginPolicy, Verdict},
};
use serde_json::{Value, json};
use uuid::Uuid;

impl Operator {
    /// Grants or revokes origins, and returns the install's policy from before and from after.
    pub async fn decide_origins(
        &self,
        id: Uuid,
        origins: &[OriginPattern],
        decision: Decision,
    ) -> Result<(OriginPolicy, OriginPolicy)> {
        let (mut locked, install, _) = self.lock_install(id).await?;
        let (mut row, mut policy) = (install.row, install.origins.clone());
        origins.iter().for_each(|origin| policy.decide(origin.clone(), decision));
        let decided = policy.decisions.len();
        limits::check_count(
            "the list of granted and revoked origins",
            decided,
            limits::DECIDED_ORIGINS,
        )?;
        row.overrides.origins = policy.decisions.clone();
        locked.update_install(&row, None).await?;
        let action = if decision == Decision::Granted { "grant" } else { "revoke" };
        self.journal_and_commit(locked, row.store, action, Some(json!({"origins": origins})))
            .await?;
        Ok((install.origins, policy))
    }
}

/// Each origin that the manifest or an operator names, and whether the install may call it.
pub fn describe_origins(policy: &OriginPolicy) -> Value {
    let describe = |origin: &OriginPattern| {
        let granted = policy.judge_pattern(origin) == Verdict::Allowed;
        json!({"origin": origin, "asked": policy.asks_for(origin), "granted": granted})
    };
    policy.entries().into_iter().map(describe).collect()
}
