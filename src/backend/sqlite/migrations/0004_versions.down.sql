ALTER TABLE alga_scopes DROP COLUMN version;
ALTER TABLE alga_scopes DROP COLUMN edition;
ALTER TABLE alga_scopes DROP COLUMN tombstones;
ALTER TABLE alga_scopes DROP COLUMN floor;
DROP INDEX alga_records_by_expiry;
CREATE INDEX alga_records_by_expiry ON alga_records (tenant_id, expires_at) WHERE expires_at IS NOT NULL;
DROP INDEX alga_tombstones_by_age;
CREATE INDEX alga_tombstones_by_age ON alga_tombstones (tenant_id, removed_at) WHERE masked_value IS NULL;
