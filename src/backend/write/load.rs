//! Fills ledgers from the database, in one round trip.
//!
//! The statements need not see one instant. The version is read first, so if anything changes
//! between them, the save finds another version.

use super::wanted::{Needs, Wanted};
use crate::backend::driver::{
    Connection, Dialect, Param, Row, Statement, lookup, params, unreadable,
};
use crate::backend::read::entries::{holders, read_entry};
use crate::backend::read::records::{
    BY_KEY, RECEIPT, SIZE, TOMBSTONE, add_hold, read_receipt, read_tombstone,
};
use crate::backend::scopes::{SCOPE_COLUMNS, read_scope};
use crate::model::values::names::hashed_key;
use crate::model::write::ledger::{Ledger, Slot, Stored};
use crate::model::{Content, Metadata, Result, ScopeId, access::TENANT_SCOPE};
use std::iter::repeat;
use uuid::Uuid;

/// Puts one row of a result into its tenant's ledger.
type Reader = fn(&mut Ledger, &mut Row) -> Result<()>;

impl Connection {
    pub(in crate::backend) async fn load_ledger(
        &mut self,
        tenant: Uuid,
        wanted: &Wanted,
    ) -> Result<Ledger> {
        Ok(self.load_ledgers(None, &[(tenant, wanted)]).await?.pop().unwrap_or_default())
    }

    /// A ledger for each load. They are of different tenants, and on Citus of one. `first` is
    /// a statement to run before them, in the same round trip.
    pub(super) async fn load_ledgers(
        &mut self,
        first: Option<Statement<'_>>,
        loads: &[(Uuid, &Wanted)],
    ) -> Result<Vec<Ledger>> {
        let (skipped, (readers, lookups)) = (first.iter().len(), statements(self.dialect(), loads));
        let all: Vec<_> = first.into_iter().chain(lookups).collect();
        let results = self.send(&all).await?;
        let mut ledgers: Vec<_> = loads.iter().map(|(_, wanted)| vacant(wanted)).collect();
        for (read, rows) in readers.into_iter().zip(results.into_iter().skip(skipped)) {
            for mut row in rows {
                let tenant: Uuid = row.get("tenant_id")?;
                let at = loads.iter().position(|(it, _)| *it == tenant);
                read(
                    &mut ledgers[at.ok_or_else(|| unreadable("another tenant's row"))?],
                    &mut row,
                )?;
            }
        }
        ledgers.iter_mut().zip(loads).for_each(|(ledger, (_, wanted))| note_hashes(ledger, wanted));
        Ok(ledgers)
    }
}

/// Tells each key what was found under its hash.
fn note_hashes(ledger: &mut Ledger, wanted: &Wanted) {
    if ledger.slots.values().all(|it| it.tombstone.is_none()) {
        return;
    }
    for (namespace, key) in wanted.keys.keys() {
        let found = ledger.slot(*namespace, &hashed_key(key)).last_revision();
        ledger.slot_mut(*namespace, key).hashed_revision = found.unwrap_or(0);
    }
    ledger.slots.retain(|place, _| wanted.keys.contains_key(place));
}

/// A ledger with an empty place for every wanted key and claim, which the rows then fill.
fn vacant(wanted: &Wanted) -> Ledger {
    let slots = wanted.keys.keys().map(|place| (place.clone(), Slot::default()));
    let holders = wanted.claims.iter().map(|entry| (entry.clone(), Vec::new()));
    Ledger { slots: slots.collect(), holders: holders.collect(), ..Ledger::default() }
}

fn statements<'a>(
    dialect: Dialect,
    loads: &[(Uuid, &'a Wanted)],
) -> (Vec<Reader>, Vec<Statement<'a>>) {
    let (mut readers, mut statements) = (Vec::new(), Vec::new());
    let mut add =
        |read: Reader, columns: &[&str], table, by: &[&str], rows: Vec<Vec<Param<'a>>>| {
            if !rows.is_empty() {
                let select = format!("SELECT tenant_id, {} FROM alga.{table}", columns.join(", "));
                // Without the order, SQLite reads all of a tenant's scopes to find one's children.
                let order = if by.contains(&"parent_id") { " ORDER BY name" } else { "" };
                // Citus takes longer to plan a list than to run a few plain statements.
                if dialect == Dialect::Citus && rows.len() <= 3 {
                    statements.extend(
                        rows.into_iter()
                            .flat_map(|row| lookup(dialect, &select, by, order, vec![row])),
                    );
                } else {
                    statements.extend(lookup(dialect, &select, by, order, rows));
                }
                readers.resize(statements.len(), read);
            }
        };
    let (mut scopes, mut parents) = (Vec::new(), Vec::new());
    for &(tenant, wanted) in loads.iter().filter(|(_, wanted)| !wanted.stores.is_empty()) {
        let row = |id: &ScopeId| Vec::from(params![tenant, *id]);
        scopes.extend([TENANT_SCOPE].iter().chain(&wanted.stores).map(row));
        parents.extend(wanted.stores.iter().map(row));
    }
    let keys = |chosen: fn(&Needs) -> bool| {
        let mut rows = Vec::new();
        for &(tenant, wanted) in loads {
            let keys = wanted.keys.iter().filter(|(_, needs)| chosen(needs));
            rows.extend(keys.map(|((namespace, key), _)| params![tenant, *namespace, key].into()));
        }
        rows
    };
    let size = format!("CAST({SIZE} AS bigint) AS size");
    let record = |value| ["scope_id, key, {now} AS now, metadata, tags", RECEIPT, &size, value];
    // A masked record's content is needed too: it is preserved if the record has expired. So is a file's, whose chunks must go with it.
    let if_masked = "CASE WHEN masked OR substr(value, 1, 1) = 'b' THEN value END AS value";
    let scope = [SCOPE_COLUMNS, "{now} AS now"];
    add(add_scope, &scope, "scopes", &["tenant_id", "scope_id"], scopes);
    add(add_scope, &scope, "scopes", &["tenant_id", "parent_id"], parents);
    add(add_record, &record("value"), "records", BY_KEY, keys(|it| it.content));
    add(add_record, &record(if_masked), "records", BY_KEY, keys(|it| !it.content));
    add(add_tombstone, &["scope_id", TOMBSTONE], "tombstones", BY_KEY, keys(|it| it.tombstone));
    let hashes = loads.iter().flat_map(|&(tenant, wanted)| {
        let keys = wanted.keys.iter().filter(|(_, needs)| needs.tombstone);
        keys.map(move |((namespace, key), _)| {
            vec![tenant.into(), (*namespace).into(), Param::OwnedText(hashed_key(key))]
        })
    });
    add(add_tombstone, &["scope_id", TOMBSTONE], "tombstones", BY_KEY, hashes.collect());
    add(add_mask, &["scope_id, key, request_id, state"], "masks", BY_KEY, keys(|it| it.holds));
    add(
        add_entry,
        &["scope_id, key, index_id, element, entry"],
        "entries",
        BY_KEY,
        keys(|it| it.entries),
    );
    if loads.iter().any(|(_, wanted)| !wanted.claims.is_empty()) {
        let claims = |&(tenant, wanted): &(Uuid, &'a Wanted)| repeat(tenant).zip(&wanted.claims);
        statements.extend(holders(dialect, loads.iter().flat_map(claims)));
        readers.resize(statements.len(), add_holder);
    }
    (readers, statements)
}

fn add_scope(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    let scope = read_scope(row)?;
    ledger.now = row.get("now")?;
    ledger.scopes.insert(scope.id, scope);
    Ok(())
}

fn slot<'a>(ledger: &'a mut Ledger, row: &mut Row) -> Result<&'a mut Slot> {
    Ok(ledger.slots.entry((row.get("scope_id")?, row.get("key")?)).or_default())
}

fn add_record(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    ledger.now = row.get("now")?;
    let metadata = Metadata { text: row.get("metadata")?, tags: row.get("tags")? };
    let content = row.get::<Option<String>>("value")?.map(|value| Content { value, metadata });
    let record = Stored { receipt: read_receipt(row)?, size: row.get("size")?, content };
    let slot = slot(ledger, row)?;
    (slot.record, slot.had_record) = (Some(record), true);
    Ok(())
}

fn add_tombstone(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    let slot = slot(ledger, row)?;
    (slot.tombstone, slot.had_tombstone) = (Some(read_tombstone(row)?), true);
    Ok(())
}

fn add_mask(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    add_hold(&mut slot(ledger, row)?.holds, row)
}

fn add_entry(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    let slot = slot(ledger, row)?;
    slot.entries.push(read_entry(row)?);
    slot.entries.sort_unstable();
    slot.had_entries.clone_from(&slot.entries);
    Ok(())
}

fn add_holder(ledger: &mut Ledger, row: &mut Row) -> Result<()> {
    let holder = (row.get("scope_id")?, row.get("key")?);
    ledger.holders.entry(read_entry(row)?).or_default().push(holder);
    Ok(())
}
