DROP FUNCTION IF EXISTS alga.save_changes;
