-- Metadata of more than 16 fields has a star in place of its tags, which would take more room than it does.
UPDATE alga.records SET tags = '*' WHERE octet_length(tags) > 400;

-- For an action on a whole tenant, the newest position of each of its stores, as JSON.
ALTER TABLE alga.journal ADD COLUMN store_heads text;
