//! The one-round-trip path for groups of plain puts and deletes: a call of `alga.try_write`.

use crate::{
    backend::{Connection, value::unreadable},
    model::{
        Content, Millis, Receipt, Result, ScopeId,
        access::TENANT_SCOPE,
        transaction::{Action, Mode, Mutation, Outcome, Transaction, Verdict},
    },
};
use std::collections::HashSet;
use uuid::Uuid;

/// Citus delegates `SELECT f(…)`, but not `SELECT * FROM f(…)` and not inside `BEGIN`.
const CALL: &str = "SELECT alga.try_write($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)";

struct Item<'a> {
    transaction: &'a Transaction,
    mutation: &'a Mutation,
    /// Absent for a delete.
    content: Option<&'a Content>,
    ttl_ms: Option<i64>,
}

fn plain_items(group: &[Transaction]) -> Option<Vec<Item<'_>>> {
    let (mut items, mut keys) = (Vec::new(), HashSet::new());
    for transaction in group {
        let special = transaction.mode != Mode::Commit || transaction.actor.kind.is_operator();
        if special || !transaction.checks.is_empty() {
            return None;
        }
        for mutation in &transaction.mutations {
            let (content, ttl_ms) = match &mutation.action {
                Action::Put { content, ttl_ms } => (Some(content), *ttl_ms),
                Action::Delete => (None, None),
                _ => return None,
            };
            keys.insert((mutation.space.scope, &mutation.key)).then_some(())?;
            items.push(Item { transaction, mutation, content, ttl_ms });
        }
    }
    Some(items)
}

/// Commits the whole group, or writes nothing and returns `None`.
pub async fn try_write(
    connection: &mut Connection,
    tenant: Uuid,
    group: &[Transaction],
) -> Result<Option<Vec<Verdict>>> {
    let Some(items) = plain_items(group) else {
        return Ok(None);
    };
    let touched = items.iter().flat_map(|it| [it.transaction.store.scope, it.mutation.space.scope]);
    let mut scopes: Vec<ScopeId> = touched.chain([TENANT_SCOPE]).collect();
    scopes.sort_unstable();
    scopes.dedup();
    let place = |scope: ScopeId| scopes.partition_point(|&other| other <= scope) as i32;
    let guard = |guard: u64| i64::try_from(guard).unwrap_or(i64::MAX);
    let call = sqlx::query_scalar::<_, Option<Vec<i64>>>(CALL)
        .bind(tenant)
        .bind(&scopes)
        .bind(column(&items, |it| place(it.transaction.store.scope)))
        .bind(column(&items, |it| place(it.mutation.space.scope)))
        .bind(column(&items, |it| it.transaction.store.install))
        .bind(column(&items, |it| &*it.mutation.key))
        .bind(column(&items, |it| it.content.map(|content| &*content.value)))
        .bind(column(&items, |it| it.content.map(|content| &*content.metadata.text)))
        .bind(column(&items, |it| it.content.map(|content| &*content.metadata.tags)))
        .bind(column(&items, |it| it.ttl_ms))
        .bind(column(&items, |it| it.mutation.guard.map(guard)))
        .bind(column(&items, |it| it.transaction.actor.kind.as_str()))
        .bind(column(&items, |it| &*it.transaction.actor.id));

    let mut link = connection.lend()?;
    // Reading to the end matters: the row arrives before the commit has succeeded.
    let answer = connection.patiently(async { call.fetch_all(link.postgres()?).await }).await;
    let aborted = answer.as_ref().is_err_and(was_aborted);
    let answer =
        connection.settle(link, answer).map_err(|it| if aborted { it } else { it.in_doubt() })?;
    let Some(Some(numbers)) = answer.first() else {
        return Ok(None);
    };
    if numbers.len() != 1 + 2 * items.len() {
        return Err(unreadable("try_write returned the wrong count of numbers").in_doubt());
    }
    let (now, revisions, created) =
        (Millis(numbers[0]), &numbers[1..], &numbers[1 + items.len()..]);
    let mut outcomes = items.iter().enumerate().map(|(at, item)| match item.content {
        None => Outcome::Deleted,
        Some(_) => Outcome::Put(Receipt {
            revision: revisions[at].unsigned_abs(),
            expires_at: item.ttl_ms.map(|ttl| now.plus(ttl)),
            created_at: Millis(created[at]),
            updated_at: now,
        }),
    });
    let verdict = |it: &Transaction| Ok(outcomes.by_ref().take(it.mutations.len()).collect());
    Ok(Some(group.iter().map(verdict).collect()))
}

fn column<'a, T>(items: &[Item<'a>], field: impl Fn(&Item<'a>) -> T) -> Vec<T> {
    items.iter().map(field).collect()
}

/// A lock timeout, a deadlock or a read-only server. After any other error the write may have
/// committed: a Citus coordinator also reports losing its worker as an ordinary error.
fn was_aborted(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("55P03" | "40P01" | "25006"))
}
