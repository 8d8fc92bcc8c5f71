DROP FUNCTION alga.save_with_entries;
DROP TABLE alga.entries;
ALTER TABLE alga.scopes DROP COLUMN indexes;
