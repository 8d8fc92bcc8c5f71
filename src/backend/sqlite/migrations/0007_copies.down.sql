ALTER TABLE alga_scopes DROP COLUMN generation;
ALTER TABLE alga_scopes DROP COLUMN handover;
