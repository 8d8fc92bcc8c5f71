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
