ALTER TABLE alga_scopes DROP COLUMN generation;
ALTER TABLE alga_scopes DROP COLUMN handover;
DROP INDEX alga_tenant_scopes;
CREATE INDEX alga_tenants_by_sweep ON alga_tenants (swept_at);
ALTER TABLE alga_scopes DROP COLUMN hashed;
