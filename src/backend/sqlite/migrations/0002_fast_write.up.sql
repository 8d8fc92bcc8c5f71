-- SQLite's nearest thing to a procedure: inserting a row here performs one put that has been decided.
CREATE VIEW alga_decided_put (
    tenant_id, install_id, store_id, scope_id, key, value, metadata, tags, revision, created_at,
    updated_at, expires_at, position, added_keys, added_bytes, actor_kind, actor_id
) AS SELECT 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 WHERE false;

CREATE TRIGGER alga_perform_put INSTEAD OF INSERT ON alga_decided_put
BEGIN
    INSERT INTO alga_records (tenant_id, scope_id, key, revision, created_at, updated_at,
                              expires_at, masked, metadata, tags, value)
    VALUES (NEW.tenant_id, NEW.scope_id, NEW.key, NEW.revision, NEW.created_at, NEW.updated_at,
            NEW.expires_at, false, NEW.metadata, NEW.tags, NEW.value)
    ON CONFLICT (tenant_id, scope_id, key) DO UPDATE
    SET revision = NEW.revision, updated_at = NEW.updated_at, expires_at = NEW.expires_at,
        metadata = NEW.metadata, tags = NEW.tags, value = NEW.value;

    DELETE FROM alga_tombstones
    WHERE NEW.added_keys = 1 AND tenant_id = NEW.tenant_id AND scope_id = NEW.scope_id AND key = NEW.key;

    INSERT INTO alga_journal (tenant_id, scope_id, position, at, revision, install_id,
                              by_operator, action, key, actor_kind, actor_id)
    VALUES (NEW.tenant_id, NEW.scope_id, NEW.position, NEW.updated_at, NEW.revision, NEW.install_id,
            false, 'put', NEW.key, NEW.actor_kind, NEW.actor_id);

    UPDATE alga_scopes SET head = NEW.position WHERE tenant_id = NEW.tenant_id AND scope_id = NEW.store_id;

    UPDATE alga_scopes SET keys = keys + NEW.added_keys, bytes = bytes + NEW.added_bytes
    WHERE NEW.added_bytes <> 0 AND tenant_id = NEW.tenant_id AND scope_id IN (0, NEW.store_id, NEW.scope_id);
END;
