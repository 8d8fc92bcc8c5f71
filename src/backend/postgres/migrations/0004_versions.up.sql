-- On a tenant's row, a random number that every change to the tenant replaces. A write is saved only
-- if this is still what it was planned from.
ALTER TABLE alga.scopes ADD COLUMN version bigint NOT NULL DEFAULT 0;
-- On a store's row, a copy of its install's edition, so that a write meets it on its own shard.
ALTER TABLE alga.scopes ADD COLUMN edition uuid;

-- How many removed keys a scope remembers, and the highest revision that a store had to forget early.
ALTER TABLE alga.scopes ADD COLUMN tombstones bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.scopes ADD COLUMN floor bigint NOT NULL DEFAULT 0;
UPDATE alga.scopes AS s SET tombstones = (
    SELECT count(*) FROM alga.tombstones t WHERE t.tenant_id = s.tenant_id AND t.scope_id = s.scope_id
) WHERE s.name IS NOT NULL;
UPDATE alga.scopes AS s SET tombstones = (
    SELECT coalesce(sum(c.tombstones), 0) FROM alga.scopes c WHERE c.tenant_id = s.tenant_id AND c.parent_id = s.scope_id
) WHERE s.parent_id = 0;
UPDATE alga.scopes AS s SET tombstones = (
    SELECT coalesce(sum(c.tombstones), 0) FROM alga.scopes c WHERE c.tenant_id = s.tenant_id AND c.parent_id = s.scope_id
) WHERE s.scope_id = 0;

-- By namespace, so that cleaning up one does not step over its neighbours' rows.
DROP INDEX alga.records_by_expiry;
CREATE INDEX records_by_expiry ON alga.records (tenant_id, scope_id, expires_at) WHERE expires_at IS NOT NULL;
DROP INDEX alga.tombstones_by_age;
CREATE INDEX tombstones_by_age ON alga.tombstones (tenant_id, scope_id, removed_at) WHERE masked_value IS NULL;

-- Saves a tenant's changed rows if its version is still `loaded`, and then returns the tenant. It
-- decides nothing else. It is for Citus, where one call reaches the worker in one round trip.
--
-- `changes` is a JSON object with a list of rows under each name that is used below. It is text,
-- so that the coordinator need not read it.
--
-- Citus plans every statement anew, so each has its cheapest form. An update is cheapest with the
-- tenant written into it. An insert of a list costs as much as five of one row each. A delete goes
-- by one key, since no other form is sure to use the whole primary key.
CREATE FUNCTION alga.save(
    tenant uuid, loaded bigint, new_version bigint, new_keys bigint, new_bytes bigint, new_tombstones bigint,
    changes text
) RETURNS uuid
LANGUAGE plpgsql
AS $$
DECLARE
    few CONSTANT integer := 5;
    lists CONSTANT jsonb := changes;
    list jsonb;
    claimed bigint;
    s alga.scopes;
    r alga.records;
    t alga.tombstones;
    j alga.journal;
BEGIN
    EXECUTE format('UPDATE alga.scopes SET version = $2, keys = $3, bytes = $4, tombstones = $5
                    WHERE tenant_id = %L AND scope_id = 0 AND version = $1', tenant)
    USING loaded, new_version, new_keys, new_bytes, new_tombstones;
    GET DIAGNOSTICS claimed = ROW_COUNT;
    IF claimed = 0 THEN
        RETURN NULL;
    END IF;

    list := lists -> 'update_scopes';
    FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
        s := jsonb_populate_record(s, list -> i);
        EXECUTE format('UPDATE alga.scopes SET keys = $2, bytes = $3, tombstones = $4, floor = $5, head = $6, exempt = $7
                        WHERE tenant_id = %L AND scope_id = $1', tenant)
        USING s.scope_id, s.keys, s.bytes, s.tombstones, s.floor, s.head, s.exempt;
    END LOOP;

    list := lists -> 'upsert_records';
    IF jsonb_array_length(list) > few THEN
        INSERT INTO alga.records (tenant_id, scope_id, key, revision, expires_at, created_at, updated_at,
                                  masked, value, metadata, tags)
        SELECT tenant, scope_id, key, revision, expires_at, created_at, updated_at, masked, value, metadata, tags
        FROM jsonb_populate_recordset(NULL::alga.records, list)
        ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
        SET revision = excluded.revision, expires_at = excluded.expires_at, created_at = excluded.created_at,
            updated_at = excluded.updated_at, masked = excluded.masked, value = excluded.value,
            metadata = excluded.metadata, tags = excluded.tags;
    ELSE
        FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
            r := jsonb_populate_record(r, list -> i);
            INSERT INTO alga.records (tenant_id, scope_id, key, revision, expires_at, created_at, updated_at,
                                      masked, value, metadata, tags)
            VALUES (tenant, r.scope_id, r.key, r.revision, r.expires_at, r.created_at, r.updated_at,
                    r.masked, r.value, r.metadata, r.tags)
            ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
            SET revision = excluded.revision, expires_at = excluded.expires_at, created_at = excluded.created_at,
                updated_at = excluded.updated_at, masked = excluded.masked, value = excluded.value,
                metadata = excluded.metadata, tags = excluded.tags;
        END LOOP;
    END IF;

    list := lists -> 'delete_records';
    FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
        r := jsonb_populate_record(r, list -> i);
        EXECUTE format('DELETE FROM alga.records WHERE tenant_id = %L AND scope_id = $1 AND key = $2', tenant)
        USING r.scope_id, r.key;
    END LOOP;

    list := lists -> 'upsert_tombstones';
    IF jsonb_array_length(list) > few THEN
        INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at, masked_value, masked_metadata)
        SELECT tenant, scope_id, key, revision, removed_at, masked_value, masked_metadata
        FROM jsonb_populate_recordset(NULL::alga.tombstones, list)
        ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
        SET revision = excluded.revision, removed_at = excluded.removed_at,
            masked_value = excluded.masked_value, masked_metadata = excluded.masked_metadata;
    ELSE
        FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
            t := jsonb_populate_record(t, list -> i);
            INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at, masked_value, masked_metadata)
            VALUES (tenant, t.scope_id, t.key, t.revision, t.removed_at, t.masked_value, t.masked_metadata)
            ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
            SET revision = excluded.revision, removed_at = excluded.removed_at,
                masked_value = excluded.masked_value, masked_metadata = excluded.masked_metadata;
        END LOOP;
    END IF;

    list := lists -> 'delete_tombstones';
    FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
        t := jsonb_populate_record(t, list -> i);
        EXECUTE format('DELETE FROM alga.tombstones WHERE tenant_id = %L AND scope_id = $1 AND key = $2', tenant)
        USING t.scope_id, t.key;
    END LOOP;

    list := lists -> 'insert_journal';
    IF jsonb_array_length(list) > few THEN
        INSERT INTO alga.journal (tenant_id, scope_id, position, exempt, stamp, at, revision, install_id,
                                  by_operator, action, key, actor_kind, actor_id)
        SELECT tenant, scope_id, position, exempt, stamp, at, revision, install_id,
               by_operator, action, key, actor_kind, actor_id
        FROM jsonb_populate_recordset(NULL::alga.journal, list);
    ELSE
        FOR i IN 0 .. jsonb_array_length(list) - 1 LOOP
            j := jsonb_populate_record(j, list -> i);
            INSERT INTO alga.journal (tenant_id, scope_id, position, exempt, stamp, at, revision, install_id,
                                      by_operator, action, key, actor_kind, actor_id)
            VALUES (tenant, j.scope_id, j.position, j.exempt, j.stamp, j.at, j.revision, j.install_id,
                    j.by_operator, j.action, j.key, j.actor_kind, j.actor_id);
        END LOOP;
    END IF;
    RETURN tenant;
END
$$;
