DROP FUNCTION alga.try_write;
ALTER TABLE alga.records DROP COLUMN last_growth;
