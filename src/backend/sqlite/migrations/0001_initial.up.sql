-- The same tables as on Postgres, where the migration of this number describes them.
-- Tables with long rows keep their rowid, so that their key index stays small.

CREATE TABLE alga_tenants (
    tenant_id  BLOB PRIMARY KEY,
    name       TEXT NOT NULL UNIQUE,
    created_at INTEGER NOT NULL,
    swept_at   INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX alga_tenants_by_sweep ON alga_tenants (swept_at);

CREATE TABLE alga_components (
    digest TEXT PRIMARY KEY,
    wasm   BLOB NOT NULL
) STRICT;

CREATE TABLE alga_installs (
    install_id BLOB PRIMARY KEY,
    tenant_id  BLOB NOT NULL REFERENCES alga_tenants,
    store_id   INTEGER NOT NULL,
    name       TEXT NOT NULL,
    version    TEXT NOT NULL,
    state      TEXT NOT NULL CHECK (state IN ('active', 'disabled', 'uninstalled', 'retired')),
    definition TEXT NOT NULL,
    withheld   TEXT NOT NULL,
    component  TEXT REFERENCES alga_components,
    successor  BLOB,
    edition    BLOB NOT NULL,
    created_at INTEGER NOT NULL,
    changed_at INTEGER NOT NULL,
    CHECK ((state = 'retired') = (successor IS NOT NULL))
) STRICT;
CREATE INDEX alga_installs_by_tenant ON alga_installs (tenant_id, store_id);
CREATE INDEX alga_installs_by_component ON alga_installs (component);
CREATE UNIQUE INDEX alga_one_install_per_store ON alga_installs (tenant_id, store_id) WHERE state <> 'retired';

CREATE TABLE alga_tokens (
    token_id    BLOB PRIMARY KEY,
    install_id  BLOB NOT NULL REFERENCES alga_installs ON DELETE CASCADE,
    secret_hash TEXT NOT NULL,
    access      TEXT NOT NULL,
    created_at  INTEGER NOT NULL,
    expires_at  INTEGER,
    revoked_at  INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX alga_tokens_by_install ON alga_tokens (install_id);

CREATE TABLE alga_mask_requests (
    request_id   BLOB PRIMARY KEY,
    slug         TEXT NOT NULL UNIQUE,
    created_at   INTEGER NOT NULL,
    withdrawn_at INTEGER
) STRICT, WITHOUT ROWID;

CREATE TABLE alga_mask_notes (
    request_id BLOB NOT NULL REFERENCES alga_mask_requests,
    position   INTEGER NOT NULL,
    at         INTEGER NOT NULL,
    author     TEXT NOT NULL,
    note       TEXT NOT NULL,
    PRIMARY KEY (request_id, position)
) STRICT, WITHOUT ROWID;

CREATE TABLE alga_scopes (
    tenant_id        BLOB NOT NULL,
    scope_id         INTEGER NOT NULL,
    parent_id        INTEGER,
    name             TEXT,
    install_id       BLOB,
    keys             INTEGER NOT NULL,
    bytes            INTEGER NOT NULL,
    max_keys         INTEGER,
    max_bytes        INTEGER,
    max_journal_rows INTEGER,
    head             INTEGER NOT NULL,
    trimmed          INTEGER NOT NULL,
    has_masks        INTEGER NOT NULL,
    PRIMARY KEY (tenant_id, scope_id),
    UNIQUE (tenant_id, parent_id, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE alga_records (
    tenant_id  BLOB NOT NULL,
    scope_id   INTEGER NOT NULL,
    revision   INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    updated_at INTEGER NOT NULL,
    expires_at INTEGER,
    masked     INTEGER NOT NULL,
    key        TEXT NOT NULL,
    metadata   TEXT NOT NULL,
    tags       TEXT NOT NULL,
    value      TEXT NOT NULL,
    PRIMARY KEY (tenant_id, scope_id, key)
) STRICT;
CREATE INDEX alga_records_by_expiry ON alga_records (tenant_id, expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE alga_tombstones (
    tenant_id     BLOB NOT NULL,
    scope_id      INTEGER NOT NULL,
    revision      INTEGER NOT NULL,
    removed_at    INTEGER NOT NULL,
    key           TEXT NOT NULL,
    held_metadata TEXT,
    held_value    TEXT,
    PRIMARY KEY (tenant_id, scope_id, key)
) STRICT;
CREATE INDEX alga_tombstones_by_age ON alga_tombstones (tenant_id, removed_at) WHERE held_value IS NULL;

CREATE TABLE alga_journal (
    tenant_id   BLOB NOT NULL,
    scope_id    INTEGER NOT NULL,
    position    INTEGER NOT NULL,
    at          INTEGER NOT NULL,
    revision    INTEGER,
    install_id  BLOB,
    by_operator INTEGER NOT NULL,
    action      TEXT NOT NULL,
    key         TEXT,
    actor_kind  TEXT NOT NULL,
    actor_id    TEXT NOT NULL,
    namespace   TEXT,
    detail      TEXT,
    PRIMARY KEY (tenant_id, scope_id, position)
) STRICT, WITHOUT ROWID;
CREATE INDEX alga_operator_actions_by_age ON alga_journal (tenant_id, at) WHERE by_operator;

CREATE TABLE alga_masks (
    tenant_id  BLOB NOT NULL,
    scope_id   INTEGER NOT NULL,
    key        TEXT NOT NULL,
    request_id BLOB NOT NULL,
    state      TEXT NOT NULL CHECK (state IN ('pending-decision', 'restricted', 'visible')),
    PRIMARY KEY (tenant_id, scope_id, key, request_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX alga_masks_by_request ON alga_masks (request_id);
