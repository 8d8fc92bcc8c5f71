ALTER TABLE alga.scopes DROP COLUMN generation;
ALTER TABLE alga.scopes DROP COLUMN handover;
