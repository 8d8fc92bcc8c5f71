ALTER TABLE alga.scopes DROP COLUMN generation;
ALTER TABLE alga.scopes DROP COLUMN handover;
DROP INDEX alga.tenant_scopes;
CREATE INDEX tenants_by_sweep ON alga.tenants (swept_at);
ALTER TABLE alga.scopes DROP COLUMN hashed;
