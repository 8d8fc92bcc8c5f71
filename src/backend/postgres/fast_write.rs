//! The one-round-trip path for a group's plain puts and deletes: a call of `alga.try_write`.

use crate::{
    backend::{
        Connection,
        write::plain::{PlainItem, plain_items},
    },
    model::{
        Millis, Result,
        transaction::{Outcome, Transaction},
    },
};

/// Citus delegates `SELECT f(…)`, but not `SELECT * FROM f(…)` and not inside `BEGIN`.
const CALL: &str = "SELECT alga.try_write($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17)";

/// What a call does about a tenant that someone else has locked.
#[derive(Clone, Copy, PartialEq)]
pub enum IfLocked {
    Wait,
    /// For a call that several tenants share: none may hold up, or deadlock with, another.
    PassOver,
}

/// Consecutive items of one namespace: one caller's several, or several callers' one each.
struct Run<'a> {
    first: &'a PlainItem<'a>,
    end: i32,
    atomic: bool,
}

/// Gives each transaction's outcomes; none for one that is left to the general path.
pub async fn try_write(
    connection: &mut Connection,
    group: &[&Transaction],
    if_locked: IfLocked,
) -> Result<Vec<Vec<Outcome>>> {
    let mut outcomes = vec![Vec::new(); group.len()];
    let plain = group.iter().enumerate().filter_map(|(at, it)| Some((at, plain_items(it)?)));
    let mut plain: Vec<_> = plain.collect();
    if plain.is_empty() {
        return Ok(outcomes);
    }
    // The callers are concurrent, so any order among them is a correct one.
    let run_of = |items: &[PlainItem<'_>]| {
        (items[0].transaction.store.install, items[0].mutation.space.scope, items.len() > 1)
    };
    plain.sort_by_key(|(_, items)| run_of(items));
    let (mut runs, mut items, mut owners) = (Vec::new(), Vec::new(), Vec::new());
    for run in plain.chunk_by(|(_, a), (_, b)| a.len() == 1 && run_of(a) == run_of(b)) {
        for (at, own) in run {
            items.extend(own);
            owners.resize(items.len(), *at);
        }
        runs.push(Run { first: &run[0].1[0], end: items.len() as i32, atomic: run[0].1.len() > 1 });
    }
    let call = sqlx::query_scalar::<_, Vec<i64>>(CALL)
        .bind(runs[0].first.transaction.store.tenant)
        .bind(if_locked == IfLocked::PassOver)
        .bind(column(&runs, |run| run.first.transaction.store.tenant))
        .bind(column(&runs, |run| run.first.transaction.store.install))
        .bind(column(&runs, |run| run.first.transaction.store.scope))
        .bind(column(&runs, |run| run.first.mutation.space.scope))
        .bind(column(&runs, |run| run.end))
        .bind(column(&runs, |run| run.atomic))
        .bind(column(&items, |it| &*it.mutation.key))
        .bind(column(&items, |it| it.content.map(|content| &*content.value)))
        .bind(column(&items, |it| it.content.map(|content| &*content.metadata.text)))
        .bind(column(&items, |it| it.content.map(|content| &*content.metadata.tags)))
        .bind(column(&items, |it| it.size() as i32))
        .bind(column(&items, |it| it.ttl_ms))
        .bind(column(&items, |it| it.guard()))
        .bind(column(&items, |it| it.transaction.actor.kind.as_str()))
        .bind(column(&items, |it| &*it.transaction.actor.id));

    let mut link = connection.lend()?;
    // Reading to the end matters: the row arrives before the commit has succeeded.
    let answer = connection.patiently(async { call.fetch_all(link.postgres()?).await }).await;
    let aborted = answer.as_ref().is_err_and(was_aborted);
    let answer =
        connection.settle(link, answer).map_err(|it| if aborted { it } else { it.in_doubt() })?;
    let mut written: Vec<[i64; 4]> = answer.concat().as_chunks().0.into();
    written.sort_unstable();
    for [number, revision, created_at, now] in written {
        let at = number as usize - 1;
        outcomes[owners[at]].push(items[at].outcome(
            revision as u64,
            Millis(created_at),
            Millis(now),
        ));
    }
    Ok(outcomes)
}

fn column<'a, Row, T>(rows: &'a [Row], field: impl Fn(&'a Row) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

/// A lock timeout, a deadlock or a read-only server. After any other error the write may have
/// committed: a Citus coordinator also reports losing its worker as an ordinary error.
fn was_aborted(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some("55P03" | "40P01" | "25006"))
}
