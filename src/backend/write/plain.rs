//! The transactions that a back end's fast path can take: puts and deletes in one namespace.

use crate::model::{
    Content, Millis, Receipt,
    transaction::{Action, Mode, Mutation, Outcome, Transaction},
};

pub struct PlainItem<'a> {
    pub transaction: &'a Transaction,
    pub mutation: &'a Mutation,
    /// Absent for a delete.
    pub content: Option<&'a Content>,
    pub ttl_ms: Option<i64>,
}

/// At least one item, or `None` for a transaction that needs the general path.
pub fn plain_items(transaction: &Transaction) -> Option<Vec<PlainItem<'_>>> {
    let Transaction { mode, actor, checks, mutations, .. } = transaction;
    let namespace = mutations.first()?.space.scope;
    if *mode != Mode::Commit || actor.kind.is_operator() || !checks.is_empty() {
        return None;
    }
    let items = mutations.iter().map(|mutation| {
        let (content, ttl_ms) = match &mutation.action {
            _ if mutation.space.scope != namespace => return None,
            Action::Put { content, ttl_ms } => (Some(content), *ttl_ms),
            Action::Delete => (None, None),
            _ => return None,
        };
        Some(PlainItem { transaction, mutation, content, ttl_ms })
    });
    items.collect()
}

impl PlainItem<'_> {
    pub fn size(&self) -> i64 {
        self.content.map_or(0, |content| content.size(&self.mutation.key))
    }

    /// No revision reaches the largest `i64`, so a larger guard fails just as it should.
    pub fn guard(&self) -> Option<i64> {
        self.mutation.guard.map(|guard| guard.try_into().unwrap_or(i64::MAX))
    }

    pub fn outcome(&self, revision: u64, created_at: Millis, now: Millis) -> Outcome {
        let expires_at = self.ttl_ms.map(|ttl| now.plus(ttl));
        let receipt = Receipt { revision, expires_at, created_at, updated_at: now };
        self.content.map_or(Outcome::Deleted, |_| Outcome::Put(receipt))
    }
}
