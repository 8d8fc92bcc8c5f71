-- The host writes the function alga.save_changes.
SELECT 1;
