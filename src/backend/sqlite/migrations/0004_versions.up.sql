-- On a tenant's row, a random number that every change to the tenant replaces. A write is saved only
-- if this is still what it was planned from.
ALTER TABLE alga_scopes ADD COLUMN version INTEGER NOT NULL DEFAULT 0;
-- On a store's row, a copy of its install's edition, so that a write meets it on its own shard.
ALTER TABLE alga_scopes ADD COLUMN edition BLOB;

-- How many removed keys a scope remembers, and the highest revision that a store had to forget early.
ALTER TABLE alga_scopes ADD COLUMN tombstones INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN floor INTEGER NOT NULL DEFAULT 0;
UPDATE alga_scopes AS s SET tombstones = (
    SELECT count(*) FROM alga_tombstones t WHERE t.tenant_id = s.tenant_id AND t.scope_id = s.scope_id
) WHERE s.name IS NOT NULL;
UPDATE alga_scopes AS s SET tombstones = (
    SELECT coalesce(sum(c.tombstones), 0) FROM alga_scopes c WHERE c.tenant_id = s.tenant_id AND c.parent_id = s.scope_id
) WHERE s.parent_id = 0;
UPDATE alga_scopes AS s SET tombstones = (
    SELECT coalesce(sum(c.tombstones), 0) FROM alga_scopes c WHERE c.tenant_id = s.tenant_id AND c.parent_id = s.scope_id
) WHERE s.scope_id = 0;

-- By namespace, so that cleaning up one does not step over its neighbours' rows.
DROP INDEX alga_records_by_expiry;
CREATE INDEX alga_records_by_expiry ON alga_records (tenant_id, scope_id, expires_at) WHERE expires_at IS NOT NULL;
DROP INDEX alga_tombstones_by_age;
CREATE INDEX alga_tombstones_by_age ON alga_tombstones (tenant_id, scope_id, removed_at) WHERE masked_value IS NULL;
