ALTER TABLE alga.journal DROP COLUMN store_heads;
