DROP TABLE alga_entries;
ALTER TABLE alga_scopes DROP COLUMN indexes;
