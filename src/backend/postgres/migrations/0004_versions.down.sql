ALTER TABLE alga.scopes DROP COLUMN version;
ALTER TABLE alga.scopes DROP COLUMN edition;
ALTER TABLE alga.scopes DROP COLUMN tombstones;
ALTER TABLE alga.scopes DROP COLUMN floor;
DROP INDEX alga.records_by_expiry;
CREATE INDEX records_by_expiry ON alga.records (tenant_id, expires_at) WHERE expires_at IS NOT NULL;
DROP INDEX alga.tombstones_by_age;
CREATE INDEX tombstones_by_age ON alga.tombstones (tenant_id, removed_at) WHERE masked_value IS NULL;
DROP FUNCTION alga.save;
