-- On a tenant's row: how many times the tenant has changed databases, as far as this copy knows, and
-- the stamp of the journal row that records the last such change.
ALTER TABLE alga_scopes ADD COLUMN generation INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN handover INTEGER;
UPDATE alga_scopes SET generation = CASE WHEN placement IS NULL OR placement = 'left' THEN turn ELSE turn - 1 END
WHERE turn > 0;
UPDATE alga_journal SET stamp = at WHERE by_operator AND scope_id = 0 AND action = 'tenant.move';
UPDATE alga_scopes AS s SET handover = (
    SELECT j.stamp FROM alga_journal j
    WHERE j.tenant_id = s.tenant_id AND j.scope_id = 0 AND j.position = s.head AND j.action = 'tenant.move'
) WHERE placement = 'left';

-- The sweeper finds tenants by their versions, and no longer by when it last came.
DROP INDEX alga_tenants_by_sweep;
CREATE INDEX alga_tenant_scopes ON alga_scopes (tenant_id) WHERE scope_id = 0;

-- On a store's row, how many of its tombstones have a hash in place of their key.
ALTER TABLE alga_scopes ADD COLUMN hashed INTEGER NOT NULL DEFAULT 0;

-- The imports that are under way. One whose store is 0 is creating its tenant, which is hidden meanwhile.
CREATE TABLE alga_imports (
    import_id  INTEGER PRIMARY KEY,
    tenant_id  BLOB NOT NULL,
    store_id   INTEGER NOT NULL,
    phase      TEXT NOT NULL CHECK (phase IN ('reading', 'committed', 'discarded')),
    touched_at INTEGER NOT NULL,
    progress   TEXT NOT NULL
) STRICT;

-- What an import has read and not yet applied.
CREATE TABLE alga_staged (
    import_id INTEGER NOT NULL,
    key       TEXT NOT NULL,
    value     TEXT NOT NULL,
    PRIMARY KEY (import_id, key)
) STRICT;

CREATE INDEX alga_installs_by_name ON alga_installs (name, tenant_id, state, created_at);
-- The sweeper looks for these in each interval.
CREATE INDEX alga_installs_converting ON alga_installs (tenant_id)
    WHERE definition LIKE '%"namespaces+converting":{%';

-- Set on the host's own notes, which each name one key. Such a note is emptied when its install is
-- erased; the row stays, to show that the request has covered that install.
ALTER TABLE alga_mask_notes ADD COLUMN tenant_id BLOB;
ALTER TABLE alga_mask_notes ADD COLUMN install_id BLOB;
UPDATE alga_mask_notes SET install_id = unhex(substr(note, -36 - length(ending), 36), '-')
FROM (SELECT ' to ' || column1 AS ending FROM (VALUES ('pending-decision'), ('restricted'), ('visible')))
WHERE note GLOB 'set ?*/"*" of install ????????-????-????-????-????????????' || ending;
UPDATE alga_mask_notes AS n SET tenant_id = i.tenant_id FROM alga_installs i WHERE i.install_id = n.install_id;
UPDATE alga_mask_notes SET note = '' WHERE install_id IS NOT NULL AND tenant_id IS NULL;
CREATE INDEX alga_mask_notes_by_install ON alga_mask_notes (tenant_id, install_id) WHERE note <> '';

-- Metadata of more than 16 fields has a star in place of its tags, which would take more room than it does.
UPDATE alga_records SET tags = '*' WHERE octet_length(tags) > 400;

-- For an action on a whole tenant, the newest position of each of its stores, as JSON.
ALTER TABLE alga_journal ADD COLUMN store_heads TEXT;

-- Each row says that a tenant's values were encrypted, and that the file has not been wiped of their
-- plain copies since. The rows are about this file, so they neither move nor go with their tenant.
CREATE TABLE alga_wipes (
    wipe_id   INTEGER PRIMARY KEY,
    tenant_id BLOB NOT NULL,
    -- Until then, servers leave the wipe to the upgrade that asked for it.
    due_at    INTEGER NOT NULL
);
