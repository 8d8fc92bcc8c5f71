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
-- Each group of arrays is some rows, column by column. Citus plans every statement anew, and one
-- that takes its rows from arrays costs as much as five that have one row each.
CREATE FUNCTION alga.save(
    tenant uuid, loaded bigint, new_version bigint, new_keys bigint, new_bytes bigint, new_tombstones bigint,
    -- Stores and namespaces to update.
    s_id bigint[], s_keys bigint[], s_bytes bigint[], s_tombstones bigint[], s_floor bigint[],
    s_head bigint[], s_exempt bigint[],
    -- Records to write, and to delete.
    r_scope bigint[], r_key text[], r_revision bigint[], r_expires bigint[], r_created bigint[],
    r_updated bigint[], r_masked boolean[], r_value text[], r_metadata text[], r_tags text[],
    removed_scope bigint[], removed_key text[],
    -- Tombstones to write, and to delete.
    t_scope bigint[], t_key text[], t_revision bigint[], t_removed bigint[], t_value text[], t_metadata text[],
    forgotten_scope bigint[], forgotten_key text[],
    -- Journal rows to add.
    j_scope bigint[], j_position bigint[], j_exempt bigint[], j_stamp bigint[], j_at bigint[],
    j_revision bigint[], j_install uuid[], j_by_operator boolean[], j_action text[], j_key text[],
    j_actor_kind text[], j_actor_id text[]
) RETURNS uuid
LANGUAGE plpgsql
AS $$
DECLARE
    few CONSTANT integer := 5;
BEGIN
    UPDATE alga.scopes SET version = new_version, keys = new_keys, bytes = new_bytes, tombstones = new_tombstones
    WHERE tenant_id = tenant AND scope_id = 0 AND version = loaded;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;

    -- A bare subscript after SET crashes a Citus 13.2 worker, hence each "0 +".
    UPDATE alga.scopes
    SET keys = 0 + s_keys[array_position(s_id, scope_id)], bytes = 0 + s_bytes[array_position(s_id, scope_id)],
        tombstones = 0 + s_tombstones[array_position(s_id, scope_id)], floor = 0 + s_floor[array_position(s_id, scope_id)],
        head = 0 + s_head[array_position(s_id, scope_id)], exempt = 0 + s_exempt[array_position(s_id, scope_id)]
    WHERE tenant_id = tenant AND scope_id = ANY (s_id);

    IF cardinality(r_key) > few THEN
        INSERT INTO alga.records (tenant_id, scope_id, key, revision, expires_at, created_at, updated_at,
                                  masked, value, metadata, tags)
        SELECT tenant, * FROM unnest(r_scope, r_key, r_revision, r_expires, r_created, r_updated,
                                     r_masked, r_value, r_metadata, r_tags)
        ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
        SET revision = excluded.revision, expires_at = excluded.expires_at, created_at = excluded.created_at,
            updated_at = excluded.updated_at, masked = excluded.masked, value = excluded.value,
            metadata = excluded.metadata, tags = excluded.tags;
    ELSE
        FOR i IN 1 .. cardinality(r_key) LOOP
            INSERT INTO alga.records (tenant_id, scope_id, key, revision, expires_at, created_at, updated_at,
                                      masked, value, metadata, tags)
            VALUES (tenant, r_scope[i], r_key[i], r_revision[i], r_expires[i], r_created[i], r_updated[i],
                    r_masked[i], r_value[i], r_metadata[i], r_tags[i])
            ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
            SET revision = excluded.revision, expires_at = excluded.expires_at, created_at = excluded.created_at,
                updated_at = excluded.updated_at, masked = excluded.masked, value = excluded.value,
                metadata = excluded.metadata, tags = excluded.tags;
        END LOOP;
    END IF;

    -- One key at a time, since no other form is sure to use the whole primary key.
    FOR i IN 1 .. cardinality(removed_key) LOOP
        DELETE FROM alga.records WHERE tenant_id = tenant AND scope_id = removed_scope[i] AND key = removed_key[i];
    END LOOP;
    FOR i IN 1 .. cardinality(forgotten_key) LOOP
        DELETE FROM alga.tombstones WHERE tenant_id = tenant AND scope_id = forgotten_scope[i] AND key = forgotten_key[i];
    END LOOP;

    FOR i IN 1 .. cardinality(t_key) LOOP
        INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at, masked_value, masked_metadata)
        VALUES (tenant, t_scope[i], t_key[i], t_revision[i], t_removed[i], t_value[i], t_metadata[i])
        ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
        SET revision = excluded.revision, removed_at = excluded.removed_at,
            masked_value = excluded.masked_value, masked_metadata = excluded.masked_metadata;
    END LOOP;

    IF cardinality(j_key) > few THEN
        INSERT INTO alga.journal (tenant_id, scope_id, position, exempt, stamp, at, revision, install_id,
                                  by_operator, action, key, actor_kind, actor_id)
        SELECT tenant, * FROM unnest(j_scope, j_position, j_exempt, j_stamp, j_at, j_revision, j_install,
                                     j_by_operator, j_action, j_key, j_actor_kind, j_actor_id);
    ELSE
        FOR i IN 1 .. cardinality(j_key) LOOP
            INSERT INTO alga.journal (tenant_id, scope_id, position, exempt, stamp, at, revision, install_id,
                                      by_operator, action, key, actor_kind, actor_id)
            VALUES (tenant, j_scope[i], j_position[i], j_exempt[i], j_stamp[i], j_at[i], j_revision[i], j_install[i],
                    j_by_operator[i], j_action[i], j_key[i], j_actor_kind[i], j_actor_id[i]);
        END LOOP;
    END IF;
    RETURN tenant;
END
$$;
