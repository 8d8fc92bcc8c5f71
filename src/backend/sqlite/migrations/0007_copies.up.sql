-- On a tenant's row: how many times the tenant has changed databases, as far as this copy knows, and
-- the stamp of the journal row that records the last such change.
ALTER TABLE alga_scopes ADD COLUMN generation INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN handover INTEGER;
UPDATE alga_scopes SET generation = CASE WHEN placement IS NULL OR placement = 'left' THEN turn ELSE turn - 1 END
WHERE turn > 0;
UPDATE alga_journal SET stamp = at WHERE by_operator AND scope_id = 0 AND action = 'tenant.move';
UPDATE alga_scopes AS s SET handover = (
    SELECT j.stamp FROM alga_journal j
    WHERE j.tenant_id = s.tenant_id AND j.scope_id = 0 AND j.position = s.head AND j.action = 'tenant.move'
) WHERE placement = 'left';

-- The sweeper finds tenants by their versions, and no longer by when it last came.
DROP INDEX alga_tenants_by_sweep;
CREATE INDEX alga_tenant_scopes ON alga_scopes (tenant_id) WHERE scope_id = 0;

-- On a store's row, how many of its tombstones have a hash in place of their key.
ALTER TABLE alga_scopes ADD COLUMN hashed INTEGER NOT NULL DEFAULT 0;
