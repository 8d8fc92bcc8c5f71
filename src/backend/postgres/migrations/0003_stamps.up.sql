-- A server of schema version 2 does not keep the new columns. With these names changed, each of its
-- writes and cleanups fails before it changes anything.
ALTER TABLE alga.scopes RENAME COLUMN trimmed TO trimmed_to;
ALTER TABLE alga.tombstones RENAME COLUMN held_value TO masked_value;
ALTER TABLE alga.tombstones RENAME COLUMN held_metadata TO masked_metadata;

-- A random number that tells a row from one at the same position in a restored database. A
-- namespace keeps that of the last row that was trimmed.
ALTER TABLE alga.journal ADD COLUMN stamp bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.scopes ADD COLUMN trimmed_stamp bigint NOT NULL DEFAULT 0;

-- How many positions operators have taken, which do not count against the journal's bound: so far,
-- for a store, and up to this one, for a row.
ALTER TABLE alga.scopes ADD COLUMN exempt bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.journal ADD COLUMN exempt bigint NOT NULL DEFAULT 0;
