-- On a tenant's row: how many times the tenant has changed databases, as far as this copy knows, and
-- the stamp of the journal row that records the last such change.
ALTER TABLE alga.scopes ADD COLUMN generation bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.scopes ADD COLUMN handover bigint;
UPDATE alga.scopes SET generation = CASE WHEN placement IS NULL OR placement = 'left' THEN turn ELSE turn - 1 END
WHERE turn > 0;
UPDATE alga.journal SET stamp = at WHERE by_operator AND scope_id = 0 AND action = 'tenant.move';
UPDATE alga.scopes AS s SET handover = (
    SELECT j.stamp FROM alga.journal j
    WHERE j.tenant_id = s.tenant_id AND j.scope_id = 0 AND j.position = s.head AND j.action = 'tenant.move'
) WHERE placement = 'left';

-- The sweeper finds tenants by their versions, and no longer by when it last came.
DROP INDEX alga.tenants_by_sweep;
CREATE INDEX tenant_scopes ON alga.scopes (tenant_id) WHERE scope_id = 0;

-- On a store's row, how many of its tombstones have a hash in place of their key.
ALTER TABLE alga.scopes ADD COLUMN hashed bigint NOT NULL DEFAULT 0;
