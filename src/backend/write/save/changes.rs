//! The rows that a draft changes, table by table.

use crate::backend::driver::{Param, params};
use crate::backend::tables::edits::PARTS;
use crate::backend::write::draft::Draft;
use crate::model::{
    Scope,
    access::TENANT_SCOPE,
    write::ledger::{Replaced, Slot},
};

/// A draft as SQL parameters, which each kind of database sends in its own way.
pub struct Changes<'a> {
    /// The tenant, its version as loaded, and its new version, keys, bytes and tombstones.
    pub claim: Vec<Param<'a>>,
    /// The rows of each of [`PARTS`].
    pub parts: [Vec<Vec<Param<'a>>>; PARTS.len()],
}

impl<'a> Changes<'a> {
    pub fn of(draft: &'a Draft) -> Self {
        let (&Draft { tenant, ref ledger, .. }, version) = (draft, draft.version());
        let (mut claim, mut parts) = (Vec::new(), <[Vec<Vec<Param<'a>>>; PARTS.len()]>::default());
        let [scopes, records, removed, tombstones, forgotten, journal, entries, unindexed, history] =
            &mut parts;
        for (old, new @ &Scope { id, keys, bytes, tombstones, floor, head, exempt, .. }) in
            draft.changed_scopes()
        {
            match id {
                TENANT_SCOPE => {
                    claim = params![tenant, old.version, version, keys, bytes, tombstones].into()
                }
                _ => scopes.push(Vec::from(params![
                    tenant,
                    id,
                    keys,
                    bytes,
                    tombstones,
                    floor,
                    head,
                    exempt,
                    new.wake_at,
                    new.history.bytes
                ])),
            }
        }
        for ((namespace, key), slot) in ledger.slots.iter().filter(|(_, slot)| slot.changed) {
            let row = |rest: &[Param<'a>]| [&params![tenant, *namespace, key], rest].concat();
            match slot.record.as_ref().and_then(|it| Some((it.receipt, it.content.as_ref()?))) {
                Some((receipt, content)) => records.push(row(&params![
                    receipt.revision,
                    receipt.expires_at,
                    receipt.created_at,
                    receipt.updated_at,
                    !slot.holds.is_empty(),
                    &content.value,
                    &content.metadata.text,
                    &content.metadata.tags,
                ])),
                None if slot.had_record => removed.push(row(&[])),
                None => {}
            }
            match &slot.tombstone {
                Some(gone) => {
                    let (value, metadata) = gone.held.as_ref().map(|(a, b)| (&**a, &**b)).unzip();
                    tombstones.push(row(&params![gone.revision, gone.removed_at, value, metadata]));
                }
                None if slot.had_tombstone => forgotten.push(row(&[])),
                None => {}
            }
        }
        for ((namespace, key), Slot { entries: now, had_entries: before, .. }) in &ledger.slots {
            let new = now.iter().filter(|it| !before.contains(it));
            let gone = before.iter().filter(|old| {
                now.iter().all(|it| (it.index, it.element) != (old.index, old.element))
            });
            entries.extend(new.map(|it| {
                params![tenant, *namespace, key, it.index, it.element, &it.bytes].into()
            }));
            unindexed.extend(
                gone.map(|it| params![tenant, *namespace, key, it.index, it.element].into()),
            );
        }
        journal.extend(ledger.journal.iter().map(|row| {
            Vec::from(params![
                tenant,
                row.scope,
                row.position,
                row.exempt,
                // The version is random, and so serves as the row's stamp.
                version,
                ledger.now,
                row.revision,
                row.install,
                row.actor.kind.is_operator(),
                row.action,
                &row.key,
                row.actor.kind.as_str(),
                &*row.actor.id,
            ])
        }));
        history.extend(ledger.journal.iter().filter_map(|row| {
            let Replaced { record, size } = row.replaced.as_ref()?;
            let (receipt, content) = (
                record.as_ref().map(|it| it.receipt),
                record.as_ref().and_then(|it| it.content.as_ref()),
            );
            Some(Vec::from(params![
                tenant,
                row.scope,
                row.position,
                ledger.now,
                *size,
                &row.key,
                row.action,
                row.actor.kind.as_str(),
                &*row.actor.id,
                receipt.map_or(0, |it| it.revision),
                receipt.and_then(|it| it.expires_at),
                receipt.map(|it| it.created_at),
                receipt.map(|it| it.updated_at),
                content.map(|it| &*it.value),
                content.map(|it| &*it.metadata.text),
            ]))
        }));
        Self { claim, parts }
    }
}
