ALTER TABLE alga.scopes DROP COLUMN turn;
ALTER TABLE alga.scopes DROP COLUMN placed_at;
ALTER TABLE alga.scopes DROP COLUMN peer;
ALTER TABLE alga.scopes DROP COLUMN placement;
