-- ANALYZE copies samples of a column into pg_statistic, where they outlast the encryption or the
-- deletion of their rows. No plan of ours needs those of text or bytes, so none are taken. Giving a
-- column its own type again is the one way for its owner to drop the samples that it has.
--
-- Citus refuses SET STATISTICS on a distributed table, so each node alters its own tables and shards.
-- The SET LOCAL, which shows the shards, has Citus run this whole script on each worker too.
SET LOCAL citus.override_table_visibility = off; DO $$
DECLARE
    propagation CONSTANT text := current_setting('citus.enable_ddl_propagation', true);
    command text;
BEGIN
    PERFORM set_config('citus.enable_ddl_propagation', 'off', true);
    FOR command IN
        SELECT format('ALTER TABLE alga.%I %s', c.relname, string_agg(concat(
            CASE WHEN s.attname IS NOT NULL THEN concat(
                format('ALTER %I TYPE %s', a.attname, a.atttypid::regtype),
                ' COLLATE ' || nullif(a.attcollation, 0)::regcollation::text, ', '
            ) END,
            format('ALTER %I SET STATISTICS 0', a.attname)
        ), ', '))
        FROM pg_class c
        JOIN pg_attribute a ON a.attrelid = c.oid AND a.atttypid IN ('text'::regtype, 'bytea'::regtype)
        LEFT JOIN pg_stats s ON (s.schemaname, s.tablename, s.attname) = ('alga', c.relname, a.attname)
        WHERE c.relnamespace = to_regnamespace('alga') AND c.relkind = 'r' AND pg_has_role(c.relowner, 'USAGE')
        GROUP BY c.relname
    LOOP
        EXECUTE command;
    END LOOP;
    PERFORM set_config('citus.enable_ddl_propagation', coalesce(propagation, 'on'), true);
END
$$;
