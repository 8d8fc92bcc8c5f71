-- Where an update leaves the difference that it made, since RETURNING cannot see the old row.
ALTER TABLE alga.records ADD COLUMN last_growth integer;

-- Commits a group of puts and deletes in one round trip.
--
-- It refuses nothing. It passes over an item that meets a failed guard, a mask, an expired record
-- or a limit, and the host takes that item to the general path, which knows the rules. It returns
-- the number, revision, creation time and update time of each item that it wrote.
--
-- Items come in runs, each within one namespace. An atomic run is written whole or not at all.
--
-- Statements for Citus name one table and one tenant, since it routes only those cheaply, and
-- statements are few, since setting one up costs more than running it. Array elements go through
-- variables: a subscript in an UPDATE's SET crashes a Citus 13.2 worker.
CREATE FUNCTION alga.try_write(
    -- The first run's tenant, by which Citus routes the call.
    tenant uuid,
    -- Whether to pass over a tenant that is locked, so that it cannot hold up others in the call.
    skip_locked boolean,
    -- One element a run.
    tenants uuid[], installs uuid[], stores bigint[], spaces bigint[], run_ends integer[], atomics boolean[],
    -- One element an item. A delete has no value, and a size of 0.
    item_keys text[], item_values text[], item_metadata text[], item_tags text[], sizes integer[],
    ttls bigint[], guards bigint[], actor_kinds text[], actor_ids text[]
) RETURNS bigint[]
LANGUAGE plpgsql
AS $$
DECLARE
    clock bigint;
    answer bigint[] := '{}';
    overwritten bigint[];
    next_position bigint;
    lineage refcursor;
    of_tenant record;
    of_store record;
    of_space record;
    install uuid;
    store bigint;
    space bigint;
    byte_room bigint;
    key_room bigint;
    first_item integer;
    last_item integer := 0;
    added_keys bigint;
    added_bytes bigint;
    item_key text;
    size integer;
    guard bigint;
    kind text;
    actor text;
    new_value text;
    new_metadata text;
    new_tags text;
    expiry bigint;
    new_revision bigint;
    created bigint;
    growth bigint;
BEGIN
    <<runs>>
    FOR run IN 1 .. cardinality(spaces) LOOP
        tenant := tenants[run];
        install := installs[run];
        store := stores[run];
        space := spaces[run];
        first_item := last_item + 1;
        last_item := run_ends[run];

        -- Locking all three rows, the tenant's first, reads each as the last holder left it.
        IF skip_locked THEN
            OPEN lineage FOR
            SELECT s.install_id, s.keys, s.max_keys, s.max_bytes - s.bytes AS room, s.has_masks,
                   s.head, s.trimmed + s.max_journal_rows AS last_position
            FROM alga.scopes s WHERE s.tenant_id = tenant AND s.scope_id IN (0, store, space)
            ORDER BY s.scope_id = space, s.scope_id FOR UPDATE SKIP LOCKED;
        ELSE
            OPEN lineage FOR
            SELECT s.install_id, s.keys, s.max_keys, s.max_bytes - s.bytes AS room, s.has_masks,
                   s.head, s.trimmed + s.max_journal_rows AS last_position
            FROM alga.scopes s WHERE s.tenant_id = tenant AND s.scope_id IN (0, store, space)
            ORDER BY s.scope_id = space, s.scope_id FOR UPDATE;
        END IF;
        FETCH lineage INTO of_tenant;
        FETCH lineage INTO of_store;
        FETCH lineage INTO of_space;
        CLOSE lineage;
        CONTINUE WHEN (FOUND AND of_store.install_id = install
            AND of_store.head + last_item - first_item < of_store.last_position) IS NOT TRUE;

        clock := 1000 * date_part('epoch', clock_timestamp());
        next_position := of_store.head + 1;
        byte_room := least(of_space.room, of_store.room, of_tenant.room);
        -- A key that is created must be checked against the masks, so with any there is no room.
        key_room := CASE WHEN NOT of_space.has_masks
            THEN coalesce(of_space.max_keys, of_store.max_keys, of_tenant.max_keys) - of_space.keys END;
        added_keys := 0;
        added_bytes := 0;

        IF atomics[run] THEN
            DECLARE
                keys_needed bigint := 0;
                bytes_needed bigint := 0;
                unusual boolean;
            BEGIN
                FOR item IN first_item .. last_item LOOP
                    item_key := item_keys[item];
                    size := sizes[item];
                    SELECT r.revision, r.masked OR r.expires_at <= clock,
                           size - octet_length(r.key) - octet_length(r.value) - octet_length(r.metadata)
                    INTO new_revision, unusual, growth
                    FROM alga.records r
                    WHERE r.tenant_id = tenant AND r.scope_id = space AND r.key = item_key;
                    keys_needed := keys_needed + (NOT FOUND)::integer;
                    bytes_needed := bytes_needed + greatest(coalesce(growth, size), 0);
                    CONTINUE runs WHEN unusual OR guards[item] <> coalesce(new_revision, 0)
                        OR (size = 0 AND NOT FOUND)
                        OR keys_needed > greatest(key_room, 0) OR bytes_needed > greatest(byte_room, 0);
                END LOOP;
            END;
        END IF;

        -- Without Citus, one statement does a long run's overwrites, if even their whole size fits.
        IF last_item - first_item >= 3 AND current_setting('citus.version', true) IS NULL THEN
            WITH updated AS (
                UPDATE alga.records r
                SET revision = r.revision + 1, updated_at = clock, expires_at = clock + ttls[i],
                    value = item_values[i], metadata = item_metadata[i], tags = item_tags[i]
                FROM generate_series(first_item, last_item) i, LATERAL (
                    SELECT o.ctid, octet_length(o.key) + octet_length(o.value) + octet_length(o.metadata) AS bytes
                    FROM alga.records o
                    WHERE o.tenant_id = tenant AND o.scope_id = space AND o.key = item_keys[i]
                        AND (o.masked OR o.expires_at <= clock OR o.revision <> guards[i]) IS NOT TRUE
                    LIMIT 1
                ) old
                WHERE r.ctid = old.ctid AND sizes[i] > 0
                    AND (SELECT sum(it) FROM unnest(sizes[first_item : last_item]) it) <= byte_room
                RETURNING i, r.revision, r.created_at, sizes[i] - old.bytes AS bytes
            ), journalled AS (
                INSERT INTO alga.journal (tenant_id, scope_id, position, at, revision, install_id,
                                          by_operator, action, key, actor_kind, actor_id)
                SELECT tenant, space, next_position + row_number() OVER (ORDER BY u.i) - 1, clock, u.revision,
                       install, false, 'put', item_keys[u.i], actor_kinds[u.i], actor_ids[u.i]
                FROM updated u
            )
            SELECT array_agg(u.i), next_position + count(*), coalesce(sum(u.bytes), 0),
                   answer || ARRAY(SELECT unnest(ARRAY[v.i, v.revision, v.created_at, clock]) FROM updated v)
            INTO overwritten, next_position, added_bytes, answer FROM updated u;
        END IF;

        FOR item IN first_item .. last_item LOOP
            CONTINUE WHEN item = ANY (overwritten);
            item_key := item_keys[item];
            size := sizes[item];
            guard := guards[item];
            kind := actor_kinds[item];
            actor := actor_ids[item];
            IF size > 0 THEN
                new_value := item_values[item];
                new_metadata := item_metadata[item];
                new_tags := item_tags[item];
                expiry := clock + ttls[item];
                UPDATE alga.records r
                SET revision = r.revision + 1, updated_at = clock, expires_at = expiry,
                    value = new_value, metadata = new_metadata, tags = new_tags,
                    last_growth = size - octet_length(r.key) - octet_length(r.value) - octet_length(r.metadata)
                WHERE r.tenant_id = tenant AND r.scope_id = space AND r.key = item_key
                    AND (r.masked OR r.expires_at <= clock OR r.revision <> guard) IS NOT TRUE
                    AND size - octet_length(r.key) - octet_length(r.value) - octet_length(r.metadata)
                        <= greatest(byte_room - added_bytes, 0)
                RETURNING r.revision, r.created_at, r.last_growth INTO new_revision, created, growth;

                IF NOT FOUND THEN
                    CONTINUE WHEN (coalesce(guard, 0) = 0 AND added_keys < key_room
                        AND added_bytes + size <= byte_room) IS NOT TRUE;
                    -- A key with a tombstone has no record, so after this deletion the insert succeeds.
                    DELETE FROM alga.tombstones t
                    WHERE t.tenant_id = tenant AND t.scope_id = space AND t.key = item_key
                    RETURNING t.revision + 1 INTO new_revision;
                    new_revision := coalesce(new_revision, 1);
                    INSERT INTO alga.records (tenant_id, scope_id, key, revision, created_at, updated_at,
                                              expires_at, masked, metadata, tags, value)
                    VALUES (tenant, space, item_key, new_revision, clock, clock,
                            expiry, false, new_metadata, new_tags, new_value)
                    ON CONFLICT DO NOTHING;
                    CONTINUE WHEN NOT FOUND;
                    created := clock;
                    growth := size;
                    added_keys := added_keys + 1;
                END IF;
            ELSE
                DELETE FROM alga.records r
                WHERE r.tenant_id = tenant AND r.scope_id = space AND r.key = item_key
                    AND (r.masked OR r.expires_at <= clock OR r.revision <> guard) IS NOT TRUE
                RETURNING r.revision, r.created_at,
                          -octet_length(r.key) - octet_length(r.value) - octet_length(r.metadata)
                INTO new_revision, created, growth;
                CONTINUE WHEN NOT FOUND;
                INSERT INTO alga.tombstones (tenant_id, scope_id, key, revision, removed_at)
                VALUES (tenant, space, item_key, new_revision, clock);
                added_keys := added_keys - 1;
            END IF;

            INSERT INTO alga.journal (tenant_id, scope_id, position, at, revision, install_id,
                                      by_operator, action, key, actor_kind, actor_id)
            VALUES (tenant, space, next_position, clock, new_revision, install,
                    false, CASE WHEN size > 0 THEN 'put' ELSE 'delete' END,
                    item_key, kind, actor);
            added_bytes := added_bytes + growth;
            next_position := next_position + 1;
            answer := answer || ARRAY[item, new_revision, created, clock];
        END LOOP;

        IF added_keys = 0 AND added_bytes = 0 THEN
            UPDATE alga.scopes s SET head = next_position - 1
            WHERE s.tenant_id = tenant AND s.scope_id = store;
        ELSE
            UPDATE alga.scopes s
            SET keys = s.keys + added_keys, bytes = s.bytes + added_bytes,
                head = CASE WHEN s.scope_id = store THEN next_position - 1 ELSE s.head END
            WHERE s.tenant_id = tenant AND s.scope_id IN (0, store, space);
        END IF;
    END LOOP;
    RETURN answer;
END
$$;
