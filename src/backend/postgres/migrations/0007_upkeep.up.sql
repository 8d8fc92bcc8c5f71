-- On a tenant's row: how many times the tenant has changed databases, as far as this copy knows, and
-- the stamp of the journal row that records the last such change.
ALTER TABLE alga.scopes ADD COLUMN generation bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.scopes ADD COLUMN handover bigint;
UPDATE alga.scopes SET generation = CASE WHEN placement IS NULL OR placement = 'left' THEN turn ELSE turn - 1 END
WHERE turn > 0;
UPDATE alga.journal SET stamp = at WHERE by_operator AND scope_id = 0 AND action = 'tenant.move';
UPDATE alga.scopes AS s SET handover = (
    SELECT j.stamp FROM alga.journal j
    WHERE j.tenant_id = s.tenant_id AND j.scope_id = 0 AND j.position = s.head AND j.action = 'tenant.move'
) WHERE placement = 'left';

-- The sweeper finds tenants by their versions, and no longer by when it last came.
DROP INDEX alga.tenants_by_sweep;
CREATE INDEX tenant_scopes ON alga.scopes (tenant_id) WHERE scope_id = 0;

-- On a store's row, how many of its tombstones have a hash in place of their key.
ALTER TABLE alga.scopes ADD COLUMN hashed bigint NOT NULL DEFAULT 0;

-- The imports that are under way. One whose store is 0 is creating its tenant, which is hidden
-- meanwhile. On Citus these two tables stay on the coordinator.
CREATE TABLE alga.imports (
    import_id  bigint PRIMARY KEY,
    tenant_id  uuid NOT NULL,
    store_id   bigint NOT NULL,
    phase      text NOT NULL CHECK (phase IN ('reading', 'committed', 'discarded')),
    touched_at bigint NOT NULL,
    progress   text NOT NULL
);

-- What an import has read and not yet applied.
CREATE TABLE alga.staged (
    import_id bigint NOT NULL,
    key       text COLLATE "C" NOT NULL,
    value     text NOT NULL,
    PRIMARY KEY (import_id, key)
);
ALTER TABLE alga.staged ALTER key SET STATISTICS 0, ALTER value SET STATISTICS 0;

CREATE INDEX installs_by_name ON alga.installs (name, tenant_id, state, created_at);
-- The sweeper looks for these in each interval.
CREATE INDEX installs_converting ON alga.installs (tenant_id)
    WHERE definition LIKE '%"namespaces+converting":{%';

-- Set on the host's own notes, which each name one key. Such a note is emptied when its install is
-- erased; the row stays, to show that the request has covered that install.
ALTER TABLE alga.mask_notes ADD COLUMN tenant_id uuid, ADD COLUMN install_id uuid;
UPDATE alga.mask_notes SET install_id = CAST(substring(note FROM
    '^set .+/".*" of install ([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}) to (?:pending-decision|restricted|visible)$'
) AS uuid);
UPDATE alga.mask_notes n SET tenant_id = i.tenant_id FROM alga.installs i WHERE i.install_id = n.install_id;
UPDATE alga.mask_notes SET note = '' WHERE install_id IS NOT NULL AND tenant_id IS NULL;
CREATE INDEX mask_notes_by_install ON alga.mask_notes (tenant_id, install_id) WHERE note <> '';

-- Without statistics the planner takes this index for as good as the primary key, and then reads all
-- of a tenant's scopes to find one. Its condition keeps it to the queries that name a parent.
ALTER TABLE alga.scopes DROP CONSTRAINT scopes_tenant_id_parent_id_name_key;
CREATE UNIQUE INDEX scopes_by_parent ON alga.scopes (tenant_id, parent_id, name) WHERE parent_id IS NOT NULL;

-- Metadata of more than 16 fields has a star in place of its tags, which would take more room than it does.
UPDATE alga.records SET tags = '*' WHERE octet_length(tags) > 400;

-- For an action on a whole tenant, the newest position of each of its stores, as JSON.
ALTER TABLE alga.journal ADD COLUMN store_heads text;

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
