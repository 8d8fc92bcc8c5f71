-- These are set on a tenant's row alone. `placement` is null while the tenant simply lives here;
-- otherwise it says what part this copy has in a move, and `peer` names the other database.
ALTER TABLE alga.scopes ADD COLUMN placement text;
ALTER TABLE alga.scopes ADD COLUMN peer text;
ALTER TABLE alga.scopes ADD COLUMN placed_at bigint NOT NULL DEFAULT 0;
-- Counts the attempts to move the tenant, so that a later mover shuts out an earlier one.
ALTER TABLE alga.scopes ADD COLUMN turn bigint NOT NULL DEFAULT 0;
