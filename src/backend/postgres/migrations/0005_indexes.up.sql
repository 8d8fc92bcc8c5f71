-- On a namespace's row, its indexes and their states, as JSON. Null if it has none.
ALTER TABLE alga.scopes ADD COLUMN indexes text;

-- A record's place in one index. `entry` holds the indexed fields, as bytes that sort as they do.
--
-- Rows are found by key or in order, and statistics must not lead a statement to the wrong one of
-- those two ways. So the first begins with a column that ordered statements do not name, and the
-- second has a condition that only they meet. The planner would drop that if it were NOT NULL.
CREATE TABLE alga.entries (
    tenant_id uuid NOT NULL,
    scope_id  bigint NOT NULL,
    index_id  bigint NOT NULL,
    key       text COLLATE "C" NOT NULL,
    entry     bytea,
    PRIMARY KEY (scope_id, tenant_id, key, index_id)
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX entries_in_order ON alga.entries (tenant_id, index_id, entry, key) WHERE entry IS NOT NULL;

-- As `alga.save`, for a save that changes entries too. `entries` has the form of `changes`.
CREATE FUNCTION alga.save_with_entries(
    tenant uuid, loaded bigint, new_version bigint, new_keys bigint, new_bytes bigint, new_tombstones bigint,
    changes text, entries text
) RETURNS uuid
LANGUAGE plpgsql
AS $$
DECLARE
    few CONSTANT integer := 5;
    lists CONSTANT jsonb := entries;
    list jsonb;
    e alga.entries;
BEGIN
    IF alga.save(tenant, loaded, new_version, new_keys, new_bytes, new_tombstones, changes) IS NULL THEN
        RETURN NULL;
    END IF;

    list := lists -> 'upsert_entries';
    IF jsonb_array_length(list) > few THEN
        INSERT INTO alga.entries (tenant_id, scope_id, key, index_id, entry)
        SELECT tenant, scope_id, key, index_id, entry FROM jsonb_populate_recordset(NULL::alga.entries, list)
        ON CONFLICT (tenant_id, scope_id, key, index_id) DO UPDATE SET entry = excluded.entry;
    ELSE
        FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
            e := jsonb_populate_record(e, list -> i);
            INSERT INTO alga.entries (tenant_id, scope_id, key, index_id, entry)
            VALUES (tenant, e.scope_id, e.key, e.index_id, e.entry)
            ON CONFLICT (tenant_id, scope_id, key, index_id) DO UPDATE SET entry = excluded.entry;
        END LOOP;
    END IF;

    list := lists -> 'delete_entries';
    IF jsonb_array_length(list) > few THEN
        EXECUTE format('DELETE FROM alga.entries WHERE tenant_id = %1$L AND ctid = ANY (ARRAY (
                            SELECT (SELECT ctid FROM alga.entries e WHERE e.tenant_id = %1$L AND e.scope_id = gone.scope_id
                                    AND e.key = gone.key AND e.index_id = gone.index_id)
                            FROM jsonb_to_recordset($1) gone (scope_id bigint, key text, index_id bigint)))', tenant)
        USING list;
    ELSE
        FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
            e := jsonb_populate_record(e, list -> i);
            EXECUTE format('DELETE FROM alga.entries WHERE tenant_id = %L AND scope_id = $1 AND key = $2 AND index_id = $3', tenant)
            USING e.scope_id, e.key, e.index_id;
        END LOOP;
    END IF;
    RETURN tenant;
END
$$;
