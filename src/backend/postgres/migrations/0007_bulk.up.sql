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
