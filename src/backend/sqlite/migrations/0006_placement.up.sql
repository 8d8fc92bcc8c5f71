-- These are set on a tenant's row alone. `placement` is null while the tenant simply lives here;
-- otherwise it says what part this copy has in a move, and `peer` names the other database.
ALTER TABLE alga_scopes ADD COLUMN placement TEXT;
ALTER TABLE alga_scopes ADD COLUMN peer TEXT;
ALTER TABLE alga_scopes ADD COLUMN placed_at INTEGER NOT NULL DEFAULT 0;
-- Counts the attempts to move the tenant, so that a later mover shuts out an earlier one.
ALTER TABLE alga_scopes ADD COLUMN turn INTEGER NOT NULL DEFAULT 0;
