ALTER TABLE alga_scopes RENAME COLUMN trimmed_to TO trimmed;
ALTER TABLE alga_scopes DROP COLUMN trimmed_stamp;
ALTER TABLE alga_scopes DROP COLUMN exempt;
ALTER TABLE alga_tombstones RENAME COLUMN masked_value TO held_value;
ALTER TABLE alga_tombstones RENAME COLUMN masked_metadata TO held_metadata;
ALTER TABLE alga_journal DROP COLUMN stamp;
ALTER TABLE alga_journal DROP COLUMN exempt;
