ALTER TABLE alga.scopes RENAME COLUMN trimmed_to TO trimmed;
ALTER TABLE alga.scopes DROP COLUMN trimmed_stamp;
ALTER TABLE alga.scopes DROP COLUMN exempt;
ALTER TABLE alga.tombstones RENAME COLUMN masked_value TO held_value;
ALTER TABLE alga.tombstones RENAME COLUMN masked_metadata TO held_metadata;
ALTER TABLE alga.journal DROP COLUMN stamp;
ALTER TABLE alga.journal DROP COLUMN exempt;
