ALTER TABLE alga_journal DROP COLUMN store_heads;
