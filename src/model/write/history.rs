//! How much of their past a store and its namespaces keep.

use crate::model::limits::{DAY_MS, DEFAULT_HISTORY_BYTES};
use crate::model::{Error, Millis, Result};

/// What a scope's row says about history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// An operator's setting. The narrowest one takes the place of the manifest's.
    pub days: Option<i64>,
    /// For a namespace, the days that hold. With 0 it keeps nothing.
    pub kept_days: i64,
    /// For a namespace, the time from which no change is missing.
    pub from: Millis,
    /// For a namespace and for a store.
    pub bytes: i64,
    /// For a store, an operator's bound.
    pub max_bytes: Option<i64>,
    /// For a store, the time until which a revert may be under way.
    pub reverting_until: Millis,
}

impl History {
    pub fn is_kept(&self) -> bool {
        self.kept_days > 0
    }

    pub fn bound(&self) -> i64 {
        self.max_bytes.unwrap_or(DEFAULT_HISTORY_BYTES)
    }

    /// How far back a namespace's history reaches. Older rows only wait to be removed.
    pub fn since(&self, now: Millis) -> Option<Millis> {
        self.is_kept().then(|| self.from.max(now.plus(-self.kept_days * DAY_MS)))
    }

    /// When a namespace's row of this time is to be removed.
    pub fn end_of(&self, at: Millis) -> Millis {
        if self.is_kept() && at >= self.from {
            at.plus(self.kept_days * DAY_MS + 1)
        } else {
            Millis(0)
        }
    }

    /// Refuses unless the namespace has every change from `wanted` on.
    pub fn check_reaches(
        &self,
        field: &str,
        namespace: &str,
        wanted: Millis,
        now: Millis,
    ) -> Result<()> {
        let Some(since) = self.since(now) else {
            let error = Error::invalid(field, format!("namespace {namespace:?} keeps no history"));
            return Err(
                error.hint("historyDays in the manifest, or `quota set --history-days`, starts it")
            );
        };
        let message =
            format!("the history of namespace {namespace:?} reaches back only to {since}");
        let refusal = || Error::invalid(field, message).with("historySince", since.to_string());
        (wanted >= since).then_some(()).ok_or_else(refusal)
    }
}
