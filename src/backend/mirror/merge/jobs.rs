//! Carrying over jobs. A job's records depend on each other, so it is enqueued or cancelled by the rules of jobs.

use super::{Fork, Merge, carry_over};
use crate::backend::write::Wanted;
use crate::model::jobs::records::{JobRecord, PAST_JOBS};
use crate::model::write::ledger::{Ledger, Slot, Stored};
use crate::model::write::{job_plan, job_steps::JobStep, transaction::Action};
use crate::model::{Receipt, Result, ScopeId, StoreRef};
use std::collections::BTreeSet;

impl Merge<'_> {
    pub(super) async fn jobs(
        &mut self,
        store: StoreRef,
        scope: ScopeId,
        fork: &Fork,
        keys: &[&str],
    ) -> Result<()> {
        // The oldest first, which keeps a group's order and frees a key before it is taken again.
        for id in BTreeSet::from_iter(keys.iter().copied().filter(|it| *it < PAST_JOBS)) {
            let wanted = |keys: Vec<String>| {
                let mut wanted = Wanted::default();
                keys.iter().for_each(|key| wanted.add(store.scope, scope, key, true));
                wanted
            };
            let job_in = |ledger: &Ledger| {
                let content = ledger.slot(scope, id).record.as_ref()?.content.as_ref()?;
                serde_json::from_str::<JobRecord>(&content.value).ok()
            };
            let theirs = self.source.load_ledger(store.tenant, &wanted(vec![id.into()])).await?;
            let mut locked = self.mirror.lock().await?;
            let ours = locked.load(wanted(vec![id.into()])).await?.ledger;
            let is_known = self.is_complete && !fork.is_incomplete;
            let left_behind = format!("the state of job {id} of install {}", store.install);
            let step = match (job_in(&ours), job_in(&theirs)) {
                // Its writes are carried over too, so it must not run again.
                (Some(job), None) if self.is_complete && fork.theirs.contains(id) => {
                    JobStep::Cancel(job.names(id))
                }
                (None, None) => continue,
                (Some(a), Some(b)) if a.failed_at.is_some() == b.failed_at.is_some() => continue,
                (Some(_), _) if is_known && !fork.theirs.contains(id) => continue,
                (Some(_), None) if !self.is_complete => continue,
                (None, Some(_)) if fork.ours.contains(id) => continue,
                (None, Some(job))
                    if is_known && job.failed_at.is_none() && ours.scopes.contains_key(&scope) =>
                {
                    let (delay_ms, job) = (job.due - ours.now.0, JobRecord { place: None, ..job });
                    JobStep::Enqueue { id: id.into(), job, delay_ms }
                }
                _ => {
                    self.done.left_behind.push(left_behind);
                    continue;
                }
            };
            let mut draft = locked.load(wanted([step.keys(), vec![id.into()]].concat())).await?;
            let ledger = &mut draft.ledger;
            let (changes, _) = job_plan::changes(ledger, scope, &[step])?;
            // One of ours waits under its key.
            if changes.is_empty() {
                self.done.left_behind.push(left_behind);
                continue;
            }
            for (key, action) in changes {
                let Action::Own { content, name, .. } = action else { continue };
                let (revision, now) = (ledger.last_revision(scope, &key) + 1, ledger.now);
                let receipt =
                    Receipt { revision, expires_at: None, created_at: now, updated_at: now };
                let record =
                    content.map(|it| Stored { receipt, size: it.size(&key), content: Some(it) });
                let slot = Slot { record, ..Slot::default() };
                carry_over(
                    &mut locked,
                    ledger,
                    (scope, &key),
                    (&slot, revision),
                    (name, self.actor),
                )
                .await?;
            }
            self.done.carried_over += 1;
            locked.save(draft).await?;
            locked.commit_and_give_way().await?;
        }
        Ok(())
    }
}
