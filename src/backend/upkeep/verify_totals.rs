//! Compares the groups of a total with its entries, which are compared with the records elsewhere.

use crate::backend::driver::{Connection, Row, params};
use crate::backend::read::entries::{Position, read_entry};
use crate::backend::read::totals::all_groups;
use crate::model::index::{StoredIndex, total::Tally};
use crate::model::{Result, Scope};
use std::collections::BTreeMap;
use uuid::Uuid;

/// Bounds the memory. A further repair finds the rest.
const MOST_WRONG: usize = 10_000;

impl Connection {
    /// What each wrong group lacks, by its key.
    pub(super) async fn check_total(
        &mut self,
        tenant: Uuid,
        namespace: &Scope,
        total: &StoredIndex,
    ) -> Result<BTreeMap<String, Tally>> {
        let sql = "SELECT key, index_id, element, entry FROM alga.entries WHERE tenant_id = $1 AND index_id = $2 \
                   AND (entry, key) > ($3, $4) AND entry IS NOT NULL ORDER BY entry, key LIMIT 1000";
        let (mut lacking, mut after) = (BTreeMap::<String, Tally>::new(), Position::default());
        let (all, mut unread) = (all_groups(total.id), all_groups(total.id));
        loop {
            let read = |row: &mut Row| Ok((row.get::<String>("key")?, read_entry(row)?));
            let page = self.all(sql, &params![tenant, total.id, &after.0, &after.1], read).await?;
            let keys =
                Vec::from_iter(page.iter().filter(|_| namespace.has_masks).map(|it| it.0.as_str()));
            let holds = self.holds(tenant, namespace.id, &keys).await?;
            // The last group of a page may go on in the next.
            unread.end.clone_from(&all.end);
            for (key, entry) in &page {
                let (group, addends) = Tally::of_entry(total, entry);
                (unread.end, after) = (group.clone(), (entry.bytes.clone(), key.clone()));
                if !holds.contains_key(key) {
                    lacking.entry(group).or_default().add(&addends, 1);
                }
            }
            while let groups @ [.., (last, _)] =
                &self.groups(tenant, namespace.parent.unwrap_or_default(), &unread).await?[..]
            {
                for (group, stored) in groups {
                    lacking.entry(group.clone()).or_default().add(&Tally::parse(stored), -1);
                }
                unread.start = format!("{last}\u{1}");
            }
            lacking.retain(|_, it| !it.is_zero());
            if page.is_empty() || lacking.len() > MOST_WRONG {
                lacking.split_off(&unread.end);
                return Ok(lacking);
            }
        }
    }
}
