-- A server of schema version 2 does not keep the new columns. With these names changed, each of its
-- writes and cleanups fails before it changes anything.
ALTER TABLE alga_scopes RENAME COLUMN trimmed TO trimmed_to;
ALTER TABLE alga_tombstones RENAME COLUMN held_value TO masked_value;
ALTER TABLE alga_tombstones RENAME COLUMN held_metadata TO masked_metadata;

-- A random number that tells a row from one at the same position in a restored database. A
-- namespace keeps that of the last row that was trimmed.
ALTER TABLE alga_journal ADD COLUMN stamp INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN trimmed_stamp INTEGER NOT NULL DEFAULT 0;

-- How many positions operators have taken, which do not count against the journal's bound: so far,
-- for a store, and up to this one, for a row.
ALTER TABLE alga_scopes ADD COLUMN exempt INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_journal ADD COLUMN exempt INTEGER NOT NULL DEFAULT 0;

-- Free pages may hold what was deleted before deletions overwrote it. This takes them all, and
-- frees them again as zeros. Each row takes exactly one page; a longer one would spill onto a second
-- and grow the file.
CREATE TABLE alga_zeros AS
WITH RECURSIVE free (pages) AS (
    SELECT freelist_count FROM pragma_freelist_count
    UNION ALL SELECT pages - 1 FROM free WHERE pages > 0
)
SELECT zeroblob((SELECT page_size * 3 / 4 FROM pragma_page_size)) FROM free;
DROP TABLE alga_zeros;
