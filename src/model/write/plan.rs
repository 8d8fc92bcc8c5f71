//! The rules of writing: masks, guards, revisions, indexes and quotas. Every refusal of a write that
//! depends on stored state is decided here, for every back end.

use super::job_plan::{self, UNLISTED};
use super::ledger::{Ledger, Stored};
use super::quota::{Admission, Amount};
use super::transaction::{
    Action, ItemFailure, List, Mode, Mutation, Outcome, Refusal, Tombstone, Transaction, Verdict,
};
use super::{opening, unique};
use crate::model::index::{self, Entry};
use crate::model::values::merge_patch;
use crate::model::values::record::{absent, masked};
use crate::model::{Content, Document, Error, Guard, Millis, Receipt, Result};
use crate::model::{placement::moved_away, text::quoted};
use std::time::{Duration, Instant};
use std::{collections::BTreeMap, str::FromStr};

/// What a mutation will do to its key, if the whole transaction passes.
enum Effect {
    Write(Stored, Vec<Entry>),
    Remove(Tombstone),
    Nothing,
}

/// A mutation that has been decided and not yet applied, with the answer that it will get.
struct Step<'a> {
    mutation: &'a Mutation,
    effect: Effect,
    outcome: Outcome,
}

impl Step<'_> {
    fn added_keys(&self, ledger: &Ledger) -> i64 {
        let Mutation { space, key, .. } = self.mutation;
        let old = i64::from(ledger.slot(space.scope, key).record.is_some());
        match self.effect {
            Effect::Write(..) => 1 - old,
            Effect::Remove(_) => -old,
            Effect::Nothing => 0,
        }
    }
}

/// Applies the whole transaction to the ledger, or none of it.
///
/// The tenant's other writes wait while patches are merged and checked, so none starts after `deadline`.
pub async fn plan(ledger: &mut Ledger, transaction: &Transaction, deadline: Instant) -> Verdict {
    check_owner(ledger, transaction).map_err(Refusal::Whole)?;
    check_masks(ledger, transaction).map_err(Refusal::Whole)?;
    check_secret_keys(ledger, transaction).map_err(Refusal::Whole)?;
    if transaction.mode == Mode::Commit {
        ledger.check_uploads(transaction).map_err(Refusal::Whole)?;
    }
    let jobs = transaction.jobs.as_ref().map(|jobs| job_plan::expand(ledger, jobs));
    let jobs = jobs.transpose().map_err(Refusal::Whole)?.unwrap_or_default();
    let mut failures = Vec::new();
    for (index, check) in transaction.checks.iter().enumerate() {
        let current = ledger.slot(check.space.scope, &check.key).revision();
        if let Err(error) = Guard::from(Some(check.revision)).check(&check.key, current) {
            failures.push(ItemFailure { list: List::Checks, index, error });
        }
    }
    let mut steps = Vec::with_capacity(transaction.mutations.len());
    for mutation in transaction.mutations.iter().chain(&jobs.mutations) {
        if matches!(mutation.action, Action::Patch(_)) {
            tokio::task::yield_now().await;
            if Instant::now() > deadline {
                let message =
                    "this tenant's patches take too long to merge and check; send fewer at once";
                return Err(Refusal::Whole(Error::rate_limited(
                    message,
                    Duration::from_millis(100),
                )));
            }
        }
        match decide(ledger, mutation).await.and_then(|decided| conceal(mutation, decided)) {
            Ok((effect, outcome)) => steps.push(Step { mutation, effect, outcome }),
            Err(error) => {
                failures.push(ItemFailure { list: List::Mutations, index: mutation.index, error });
            }
        }
    }
    let stores = steps.iter().filter(|step| !matches!(step.effect, Effect::Nothing));
    let unopened = opening::unopened(ledger, stores.map(|step| &*step.mutation.space));
    if transaction.mode != Mode::Import {
        let taken = check_uniqueness(ledger, &steps);
        steps.retain(|step| taken.iter().all(|failure| failure.index != step.mutation.index));
        failures.extend(taken);
        // These rows are lent to the quotas, so that a write which they refuse opens nothing.
        ledger.scopes.extend(unopened.clone());
        failures.extend(check_quotas(ledger, &steps));
        unopened.keys().for_each(|id| drop(ledger.scopes.remove(id)));
    }
    if let Some(ItemFailure { error, .. }) = failures.iter().find(|it| it.index == UNLISTED) {
        return Err(Refusal::Whole(error.clone().at("no job can be added")));
    }
    if !failures.is_empty() || transaction.mode == Mode::Rehearse {
        failures.sort_by_key(|failure| (failure.list, failure.index));
        return Err(Refusal::Items(failures));
    }
    if transaction.mode != Mode::Import {
        let growth = steps.iter().map(|step| (&*step.mutation.space, step.added_keys(ledger)));
        opening::check_occupied(ledger, transaction.store.scope, growth).map_err(Refusal::Whole)?;
    }
    if !unopened.is_empty() {
        return Err(Refusal::Whole(opening::refusal(unopened)));
    }
    let apply = |Step { mutation, effect, outcome }| {
        let (namespace, key, actor) = (mutation.space.scope, &*mutation.key, &transaction.actor);
        let action = match mutation.action {
            Action::Put { .. } | Action::Restore { .. } | Action::PutBack { .. } => "put",
            Action::Increment { .. } | Action::IncrementUnsigned(_) => "increment",
            Action::Patch(_) => "patch",
            Action::Delete | Action::Remember(_) => "delete",
            Action::Own { name, .. } => name,
        };
        match effect {
            Effect::Write(record, entries) => {
                ledger.write(namespace, key, (record, entries), action, actor)
            }
            Effect::Remove(tombstone) => ledger.remove(namespace, key, tombstone, action, actor),
            Effect::Nothing => {}
        }
        outcome
    };
    let mut outcomes: Vec<_> = steps.into_iter().map(apply).collect();
    outcomes.truncate(transaction.mutations.len());
    outcomes.extend(jobs.answers.into_iter().map(Outcome::Job));
    if let Some((steps, wake_at)) = transaction.jobs.as_ref().zip(jobs.wake_at) {
        ledger.scopes.entry(steps.space.scope).and_modify(|it| it.wake_at = wake_at);
    }
    Ok(outcomes)
}

/// The fence. A host may not have heard yet that an install has changed or its tenant has moved; the
/// rows themselves have.
fn check_owner(ledger: &Ledger, transaction: &Transaction) -> Result<()> {
    if !ledger.placement().is_served() {
        return Err(moved_away());
    }
    let store = ledger.scopes.get(&transaction.store.scope);
    let store = store.filter(|store| store.install == Some(transaction.store.install));
    let store =
        store.ok_or_else(|| Error::unauthorized("this install has been upgraded or purged"))?;
    let spaces = transaction.mutations.iter().map(|it| &it.space);
    let mut spaces = spaces.chain(transaction.jobs.iter().map(|it| &it.space));
    let is_current =
        spaces.all(|space| store.edition.is_none_or(|edition| edition == space.edition));
    if is_current { Ok(()) } else { Err(Error::outdated()) }
}

/// Refuses the whole transaction if it names any masked record.
fn check_masks(ledger: &Ledger, transaction: &Transaction) -> Result<()> {
    let checked = transaction.checks.iter().map(|check| (check.space.scope, &check.key, false));
    let mutated = transaction.mutations.iter().map(|mutation| {
        let creates = !matches!(mutation.action, Action::Delete | Action::Patch(_));
        (mutation.space.scope, &mutation.key, creates)
    });
    let mut holds = BTreeMap::<String, Vec<_>>::new();
    for (namespace, key, creates) in checked.chain(mutated) {
        let slot = ledger.slot(namespace, key);
        // An expired record is absent, but writing its key would erase what the mask preserves.
        let preserved = creates && slot.tombstone.as_ref().is_some_and(|gone| gone.held.is_some());
        if !slot.holds.is_empty() && (slot.record.is_some() || preserved) {
            holds.insert(key.to_string(), slot.holds.clone());
        }
    }
    if holds.is_empty() { Ok(()) } else { Err(masked(&holds)) }
}

/// A host with the wrong key must not replace a secret by one that the other hosts cannot read.
/// It may still delete it, which is the way on if the key is lost for good.
fn check_secret_keys(ledger: &Ledger, transaction: &Transaction) -> Result<()> {
    for Mutation { space, key, .. } in
        transaction.mutations.iter().filter(|it| it.replaces_secret())
    {
        let stored =
            ledger.slot(space.scope, key).record.as_ref().and_then(|it| it.content.as_ref());
        if let (Some(vault), Some(stored)) = (&space.vault, stored) {
            vault.check_has_key(key, &stored.value).map_err(|it| it.at("nothing was written"))?;
        }
    }
    Ok(())
}

/// Encrypts what is about to be stored in a secret namespace.
fn conceal(
    mutation: &Mutation,
    (mut effect, outcome): (Effect, Outcome),
) -> Result<(Effect, Outcome)> {
    if let Effect::Write(Stored { content: Some(Content { value, .. }), .. }, _)
    | Effect::Remove(Tombstone { held: Some((value, _)), .. }) = &mut effect
    {
        mutation.space.conceal(&mutation.key, value)?;
    }
    Ok((effect, outcome))
}

/// Checks one mutation's guard and works out its result, without changing the ledger.
async fn decide(ledger: &Ledger, mutation: &Mutation) -> Result<(Effect, Outcome)> {
    let (slot, now) = (ledger.slot(mutation.space.scope, &mutation.key), ledger.now);
    let last_revision = ledger.last_revision(mutation.space.scope, &mutation.key);
    let (key, old) = (&*mutation.key, slot.record.as_ref());
    match (&mutation.action, old, mutation.guard.revision) {
        (Action::Patch(_), None, _) | (Action::Delete, None, Some(_)) => return Err(absent(key)),
        _ => mutation.guard.check(key, slot.revision())?,
    }
    let next = Receipt {
        revision: last_revision + 1,
        expires_at: old.and_then(|old| old.receipt.expires_at),
        created_at: old.map_or(now, |old| old.receipt.created_at),
        updated_at: now,
    };
    let write = |receipt, content: Content| {
        let entries = index::entries(&mutation.space.indexes, &content.value)?;
        let record = Stored { receipt, size: content.size(key), content: Some(content) };
        Ok::<_, Error>(Effect::Write(record, entries))
    };
    let stored = old.and_then(|old| old.content.as_ref());
    let is_computed = matches!(
        mutation.action,
        Action::Increment { .. } | Action::IncrementUnsigned(_) | Action::Patch(_)
    );
    let is_plain_put = matches!(mutation.action, Action::Put { .. }) && mutation.upload().is_none();
    if mutation.space.holds_files && (is_computed || is_plain_put) {
        let message = format!(
            "namespace {:?} holds files, whose records only the host writes",
            mutation.space.name
        );
        return Err(Error::invalid("namespace", message).hint("upload a file instead"));
    }
    if is_computed && stored.and_then(Content::file).is_some() {
        return Err(Error::invalid(
            "key",
            format!("key {} holds a file, which can only be replaced", quoted(key)),
        ));
    }
    let value = || stored.map(|content| mutation.space.reveal(key, &content.value)).transpose();
    Ok(match &mutation.action {
        Action::Put { content, ttl_ms } | Action::Own { content: Some(content), ttl_ms, .. } => {
            let receipt = Receipt { expires_at: ttl_ms.map(|ttl| now.plus(ttl)), ..next };
            (write(receipt, content.clone())?, Outcome::Put(receipt))
        }
        Action::Delete | Action::Own { content: None, .. } => {
            let gone = |revision| Tombstone { revision, removed_at: now, held: None };
            let effect = slot.revision().map(gone).map_or(Effect::Nothing, Effect::Remove);
            (effect, Outcome::Deleted(old.is_some()))
        }
        Action::Increment { by, ttl_ms } => {
            let sum = add(key, value()?.as_deref(), "signed", |count: i64| count.checked_add(*by))?;
            let content = revised(mutation, stored, &sum.to_string()).await?;
            let receipt = Receipt { expires_at: counter_expiry(&next, *ttl_ms), ..next };
            (write(receipt, content)?, Outcome::Incremented(receipt, sum))
        }
        Action::IncrementUnsigned(by) => {
            let sum =
                add(key, value()?.as_deref(), "unsigned", |count: u64| count.checked_add(*by))?
                    .to_string();
            let content = revised(mutation, stored, &sum).await?;
            (write(next, content)?, Outcome::Patched(next, sum))
        }
        Action::Patch(patch) => {
            let merged = merge_patch::apply(value()?.as_deref().unwrap_or("null"), patch);
            let content = revised(mutation, stored, &merged).await?;
            (write(next, content)?, Outcome::Patched(next, merged))
        }
        Action::Restore { content, receipt }
            if stored == Some(content) && old.is_some_and(|old| old.receipt == *receipt) =>
        {
            (Effect::Nothing, Outcome::Put(*receipt))
        }
        Action::Restore { content, receipt } => {
            // A revision never goes back, or a stale guard could match other content.
            let receipt = Receipt { revision: receipt.revision.max(next.revision), ..*receipt };
            (write(receipt, content.clone())?, Outcome::Put(receipt))
        }
        Action::PutBack { content, receipt: Receipt { expires_at, created_at, .. } } => {
            let receipt = Receipt { expires_at: *expires_at, created_at: *created_at, ..next };
            (write(receipt, content.clone())?, Outcome::Put(receipt))
        }
        Action::Remember(gone)
            if old.is_none() && gone.revision > slot.last_revision().unwrap_or(0) =>
        {
            let held = gone.held.clone().filter(|_| !slot.holds.is_empty());
            let revision = gone.revision.max(last_revision);
            // A hashed key's time must stay, or it would be hashed again.
            let removed_at =
                slot.tombstone.iter().map(|it| it.removed_at).fold(gone.removed_at, Ord::max);
            (Effect::Remove(Tombstone { revision, removed_at, held }), Outcome::Deleted(false))
        }
        Action::Remember(_) => (Effect::Nothing, Outcome::Deleted(false)),
    })
}

/// A counter's life is counted from its creation, and later increments do not prolong it.
fn counter_expiry(counter: &Receipt, ttl_ms: Option<i64>) -> Option<Millis> {
    counter.expires_at.or_else(|| {
        let (ttl, now) = (ttl_ms?, counter.updated_at);
        // A counter that is older than that already would vanish with this very addition.
        Some(counter.created_at.plus(ttl)).filter(|end| *end > now).or(Some(now.plus(ttl)))
    })
}

/// `sign` says whether `N` is signed or unsigned. An absent value counts as 0.
fn add<N: FromStr>(
    key: &str,
    value: Option<&str>,
    sign: &str,
    plus: impl FnOnce(N) -> Option<N>,
) -> Result<N> {
    let refuse = |field, why: String| Error::invalid(field, format!("key {} {why}", quoted(key)));
    let article = if sign == "signed" { "a" } else { "an" };
    let count = value
        .unwrap_or("0")
        .parse()
        .map_err(|_| refuse("value", format!("does not hold {article} {sign} 64-bit integer")))?;
    plus(count).ok_or_else(|| refuse("by", format!("would leave the {sign} 64-bit range")))
}

/// A computed value meets the same limits and schema as one that is put.
async fn revised(mutation: &Mutation, stored: Option<&Content>, value: &str) -> Result<Content> {
    let value = Document::value(value)?;
    if let Some(schema) = &mutation.space.schema {
        schema.check(&value).await?;
    }
    let metadata = stored.map(|content| content.metadata.clone()).unwrap_or_default();
    Ok(Content { value: value.into_string(), metadata })
}

fn check_uniqueness(ledger: &mut Ledger, steps: &[Step<'_>]) -> Vec<ItemFailure> {
    let indexed = steps.iter().filter(|step| !step.mutation.space.indexes.is_empty());
    let changes = indexed.filter_map(|Step { mutation, effect, .. }| match effect {
        Effect::Write(_, entries) => Some((*mutation, &entries[..])),
        Effect::Remove(_) => Some((*mutation, &[][..])),
        Effect::Nothing => None,
    });
    unique::check(ledger, &changes.collect::<Vec<_>>())
}

/// Refuses each item that takes a scope past its limit and past what it held before.
fn check_quotas(ledger: &Ledger, steps: &[Step<'_>]) -> Vec<ItemFailure> {
    let growth = |step: &Step<'_>| {
        let (namespace, key) = (step.mutation.space.scope, &*step.mutation.key);
        let old_bytes = ledger.size(namespace, key);
        let bytes = match &step.effect {
            Effect::Write(new, entries) => {
                let entries: i64 = entries.iter().map(|entry| entry.size(key)).sum();
                new.size + entries - old_bytes
            }
            Effect::Remove(_) => -old_bytes,
            Effect::Nothing => 0,
        };
        (step.added_keys(ledger), bytes)
    };
    let mut ordered: Vec<_> = steps.iter().map(|step| (step.mutation, growth(step))).collect();
    // What a transaction frees is there for the rest of it to use.
    ordered.sort_by_key(|(_, (_, bytes))| *bytes > 0);
    let mut admission = Admission::default();
    let refusal = |(mutation, (keys, bytes)): (&Mutation, _)| {
        let error = admission.admit(ledger, mutation.space.scope, Amount { keys, bytes }).err()?;
        Some(ItemFailure { list: List::Mutations, index: mutation.index, error })
    };
    ordered.into_iter().filter_map(refusal).collect()
}
