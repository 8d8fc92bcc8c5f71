DROP INDEX alga_scopes_by_wake;
ALTER TABLE alga_scopes DROP COLUMN wake_at;
