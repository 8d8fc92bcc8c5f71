-- Commits a group of one tenant's puts and deletes, on distinct keys, in one round trip.
--
-- It refuses nothing. If any item meets a failed guard, a mask, an expired record or a limit, it
-- writes nothing and returns NULL, and the host takes the general path, which knows the rules.
-- Otherwise it returns the time, then each item's revision, then each item's creation time.
--
-- Each statement names one row of one table: Citus runs only such statements from a cached plan.
CREATE FUNCTION alga.try_write(
    tenant uuid,
    scope_ids bigint[],    -- ascending, so the tenant's own is first
    store_at integer[],    -- from here on, one element an item; these two index scope_ids
    space_at integer[],
    installs uuid[],
    item_keys text[],
    item_values text[],    -- NULL deletes
    item_metadata text[],
    item_tags text[],
    ttls bigint[],
    guards bigint[],
    actor_kinds text[],
    actor_ids text[]
) RETURNS bigint[]
LANGUAGE plpgsql
SET lock_timeout = '5s'
-- A plan cached while the tables were small must not scan them once they are large.
SET enable_seqscan = off
AS $$
DECLARE
    locked alga.scopes[];
    scope alga.scopes;
    clock bigint;
    store integer;
    space integer;
    level integer;
    space_id bigint;
    item_key text;
    old_revision bigint;
    old_created bigint;
    old_size bigint;
    unusual boolean;
    more_keys bigint;
    more_bytes bigint;
    added_keys bigint[] := array_fill(0::bigint, ARRAY[cardinality(scope_ids)]);
    added_bytes bigint[] := added_keys;
    added_rows bigint[] := added_keys;
    growth bigint[] := added_keys;
    revisions bigint[];
    created bigint[];
    positions bigint[];
    revision_now bigint;
BEGIN
    SELECT * INTO scope FROM alga.scopes s WHERE s.tenant_id = tenant AND s.scope_id = 0 FOR UPDATE;
    locked[1] := scope;
    FOREACH space_id IN ARRAY scope_ids[2:] LOOP
        SELECT * INTO scope FROM alga.scopes s WHERE s.tenant_id = tenant AND s.scope_id = space_id;
        IF NOT FOUND THEN
            RETURN NULL;
        END IF;
        locked := array_append(locked, scope);
    END LOOP;
    clock := 1000 * date_part('epoch', clock_timestamp());

    FOR item IN 1 .. cardinality(item_keys) LOOP
        store := store_at[item];
        space := space_at[item];
        space_id := scope_ids[space];
        item_key := item_keys[item];
        SELECT r.revision, r.created_at,
               octet_length(r.key) + octet_length(r.value) + octet_length(r.metadata),
               r.masked OR r.expires_at <= clock
        INTO old_revision, old_created, old_size, unusual
        FROM alga.records r
        WHERE r.tenant_id = tenant AND r.scope_id = space_id AND r.key = item_key;

        IF unusual
            OR guards[item] <> coalesce(old_revision, 0)
            OR locked[store].install_id <> installs[item]
            OR (old_revision IS NULL AND (locked[space].has_masks OR item_values[item] IS NULL))
        THEN
            RETURN NULL;
        END IF;

        revisions[item] := old_revision;
        created[item] := coalesce(old_created, clock);
        added_rows[store] := added_rows[store] + 1;
        positions[item] := locked[store].head + added_rows[store];
        more_bytes := coalesce(octet_length(item_key) + octet_length(item_values[item])
                               + octet_length(item_metadata[item]), 0) - coalesce(old_size, 0);
        IF positions[item] - locked[store].trimmed > locked[store].max_journal_rows THEN
            RETURN NULL;
        END IF;
        CONTINUE WHEN more_bytes = 0;

        more_keys := (old_revision IS NULL)::integer - (item_values[item] IS NULL)::integer;
        FOREACH level IN ARRAY ARRAY[1, store, space] LOOP
            added_keys[level] := added_keys[level] + more_keys;
            added_bytes[level] := added_bytes[level] + more_bytes;
            growth[level] := growth[level] + greatest(more_bytes, 0);
            IF more_bytes > 0 AND locked[level].bytes + growth[level] > locked[level].max_bytes THEN
                RETURN NULL;
            END IF;
        END LOOP;
        IF more_keys > 0 AND locked[space].keys + added_keys[space] > coalesce(
            locked[space].max_keys, locked[store].max_keys, locked[1].max_keys)
        THEN
            RETURN NULL;
        END IF;
    END LOOP;

    FOR item IN 1 .. cardinality(item_keys) LOOP
        DECLARE
            new_value text := item_values[item];
            new_metadata text := item_metadata[item];
            new_tags text := item_tags[item];
            expiry bigint := clock + ttls[item];
            row_position bigint := positions[item];
            install uuid := installs[item];
            kind text := actor_kinds[item];
            actor text := actor_ids[item];
            verb text := 'put';
        BEGIN
            space_id := scope_ids[space_at[item]];
            item_key := item_keys[item];
            revision_now := revisions[item];
            IF new_value IS NULL THEN
                verb := 'delete';
                DELETE FROM alga.records r
                WHERE r.tenant_id = tenant AND r.scope_id = space_id AND r.key = item_key;
                INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at)
                VALUES (tenant, space_id, item_key, revision_now, clock);
            ELSIF revision_now IS NULL THEN
                DELETE FROM alga.tombstones t
                WHERE t.tenant_id = tenant AND t.scope_id = space_id AND t.key = item_key
                RETURNING t.revision INTO revision_now;
                revision_now := coalesce(revision_now, 0) + 1;
                INSERT INTO alga.records (tenant_id, scope_id, key, revision, created_at, updated_at,
                                          expires_at, masked, metadata, tags, value)
                VALUES (tenant, space_id, item_key, revision_now, clock, clock,
                        expiry, false, new_metadata, new_tags, new_value);
            ELSE
                revision_now := revision_now + 1;
                UPDATE alga.records r
                SET revision = revision_now, updated_at = clock, expires_at = expiry,
                    metadata = new_metadata, tags = new_tags, value = new_value
                WHERE r.tenant_id = tenant AND r.scope_id = space_id AND r.key = item_key;
            END IF;
            revisions[item] := revision_now;
            INSERT INTO alga.journal (tenant_id, scope_id, position, at, revision, install_id,
                                      by_operator, action, key, actor_kind, actor_id)
            VALUES (tenant, space_id, row_position, clock, revision_now, install,
                    false, verb, item_key, kind, actor);
        END;
    END LOOP;

    FOR place IN 1 .. cardinality(scope_ids) LOOP
        CONTINUE WHEN added_rows[place] = 0 AND added_keys[place] = 0 AND added_bytes[place] = 0;
        DECLARE
            id bigint := scope_ids[place];
            new_keys bigint := locked[place].keys + added_keys[place];
            new_bytes bigint := locked[place].bytes + added_bytes[place];
            new_head bigint := locked[place].head + added_rows[place];
        BEGIN
            UPDATE alga.scopes s SET keys = new_keys, bytes = new_bytes, head = new_head
            WHERE s.tenant_id = tenant AND s.scope_id = id;
        END;
    END LOOP;
    RETURN clock || revisions || created;
END
$$;
