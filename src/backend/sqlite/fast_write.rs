//! A lone put as one statement. Each statement crosses to the driver's thread and back, and for a
//! caller with nobody to share them, the general path's seven crossings cost more than the commit.

use crate::{
    backend::{Connection, value::params, write::plain::plain_items},
    model::{
        Error, Result,
        transaction::{Outcome, Transaction},
    },
};

/// Writes nothing where there is a failed guard, a mask, an expired record or a limit.
const PUT: &str = "
    INSERT INTO alga.decided_put
    SELECT $1, $2, $3, $4, $5, $6, $7, $8, coalesce(old.revision, gone.revision, 0) + 1,
           coalesce(old.created_at, {now}), {now}, {now} + $9, store.head + 1, old.revision IS NULL,
           $10 - coalesce(octet_length(old.key) + octet_length(old.value) + octet_length(old.metadata), 0) AS growth,
           $11, $12
    FROM alga.scopes tenant, alga.scopes store, alga.scopes space
    LEFT JOIN alga.records old ON old.tenant_id = $1 AND old.scope_id = $4 AND old.key = $5
    LEFT JOIN alga.tombstones gone ON gone.tenant_id = $1 AND gone.scope_id = $4 AND gone.key = $5
    WHERE tenant.tenant_id = $1 AND tenant.scope_id = 0
        AND store.tenant_id = $1 AND store.scope_id = $3 AND store.install_id = $2
        AND space.tenant_id = $1 AND space.scope_id = $4
        AND store.head - store.trimmed < store.max_journal_rows
        AND (old.masked OR old.expires_at <= {now} OR $13 <> coalesce(old.revision, 0)) IS NOT TRUE
        AND (old.revision IS NOT NULL
             OR (NOT space.has_masks AND space.keys < coalesce(space.max_keys, store.max_keys, tenant.max_keys)))
        AND (growth > 0 AND (space.bytes + growth > space.max_bytes OR store.bytes + growth > store.max_bytes
                             OR tenant.bytes + growth > tenant.max_bytes)) IS NOT TRUE
    RETURNING revision, created_at, updated_at";

/// Gives each transaction's outcomes; none for one that is left to the general path.
pub async fn try_write(
    connection: &mut Connection,
    group: &[Transaction],
) -> Result<Vec<Vec<Outcome>>> {
    let items = if let [transaction] = group { plain_items(transaction) } else { None };
    let Some(([item], Some(content))) = items.as_deref().map(|items| (items, items[0].content))
    else {
        return Ok(vec![Vec::new(); group.len()]);
    };
    let (Transaction { store, actor, .. }, mutation) = (item.transaction, item.mutation);
    let params = params![
        store.tenant,
        store.install,
        store.scope,
        mutation.space.scope,
        &*mutation.key,
        &content.value,
        &content.metadata.text,
        &content.metadata.tags,
        item.ttl_ms,
        item.size(),
        actor.kind.as_str(),
        &*actor.id,
        item.guard(),
    ];
    let written = connection
        .all(PUT, &params, |row| Ok(item.outcome(row.revision()?, row.time()?, row.time()?)));
    Ok(vec![written.await.map_err(Error::in_doubt)?])
}
