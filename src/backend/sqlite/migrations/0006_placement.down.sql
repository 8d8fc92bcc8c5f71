ALTER TABLE alga_scopes DROP COLUMN turn;
ALTER TABLE alga_scopes DROP COLUMN placed_at;
ALTER TABLE alga_scopes DROP COLUMN peer;
ALTER TABLE alga_scopes DROP COLUMN placement;
