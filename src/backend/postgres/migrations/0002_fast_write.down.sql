DROP FUNCTION alga.try_write;
