DROP FUNCTION IF EXISTS alga.save_changes;
ALTER TABLE alga.scopes DROP COLUMN wake_at;
