-- On the row of a namespace of jobs, a time before which no host need look at it.
ALTER TABLE alga_scopes ADD COLUMN wake_at INTEGER;
CREATE INDEX alga_scopes_by_wake ON alga_scopes (wake_at) WHERE wake_at IS NOT NULL;

-- `history_days` is an operator's setting on any scope, and `kept_days` what holds for a namespace.
-- Its history has every change from `history_from` on. The bytes are counted there and on its store.
ALTER TABLE alga_scopes ADD COLUMN history_days INTEGER;
ALTER TABLE alga_scopes ADD COLUMN kept_days INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN history_from INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN history_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE alga_scopes ADD COLUMN max_history_bytes INTEGER;
ALTER TABLE alga_scopes ADD COLUMN reverting_until INTEGER NOT NULL DEFAULT 0;

-- A change, at its position in the journal, with the record that it replaced. Where there was none,
-- the revision is 0.
CREATE TABLE alga_history (
    tenant_id  BLOB NOT NULL,
    scope_id   INTEGER NOT NULL,
    position   INTEGER NOT NULL,
    at         INTEGER NOT NULL,
    size       INTEGER NOT NULL,
    revision   INTEGER NOT NULL,
    created_at INTEGER,
    updated_at INTEGER,
    expires_at INTEGER,
    key        TEXT NOT NULL,
    action     TEXT NOT NULL,
    actor_kind TEXT NOT NULL,
    actor_id   TEXT NOT NULL,
    metadata   TEXT,
    value      TEXT,
    PRIMARY KEY (scope_id, tenant_id, position)
) STRICT;
CREATE INDEX alga_history_by_key ON alga_history (key, tenant_id, scope_id + 0, position);

-- The version that the last upgrade replaced, as JSON, and its component.
ALTER TABLE alga_installs ADD COLUMN previous TEXT;
ALTER TABLE alga_installs ADD COLUMN previous_component TEXT REFERENCES alga_components;
CREATE INDEX alga_installs_by_previous_component ON alga_installs (previous_component);

-- A record has an entry for each element of an array, and `element` tells those apart.
CREATE TABLE alga_new_entries (
    tenant_id BLOB NOT NULL,
    scope_id  INTEGER NOT NULL,
    index_id  INTEGER NOT NULL,
    key       TEXT NOT NULL,
    entry     BLOB NOT NULL,
    element   INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (scope_id, tenant_id, key, index_id, element)
) STRICT, WITHOUT ROWID;
INSERT INTO alga_new_entries (tenant_id, scope_id, index_id, key, entry)
SELECT tenant_id, scope_id, index_id, key, entry FROM alga_entries;
DROP TABLE alga_entries;
ALTER TABLE alga_new_entries RENAME TO alga_entries;
CREATE INDEX alga_entries_in_order ON alga_entries (tenant_id, index_id, entry, key);

-- The bytes of files, under their store. A file's chunks are numbered from its id on.
CREATE TABLE alga_chunks (
    tenant_id BLOB NOT NULL,
    scope_id  INTEGER NOT NULL,
    position  INTEGER NOT NULL,
    bytes     BLOB NOT NULL,
    PRIMARY KEY (tenant_id, scope_id, position)
) STRICT;

-- What each tenant has used in each hour of the last day, counted in hours since 1970. Only the
-- database named main has rows, whichever holds the tenant.
CREATE TABLE alga_activity (
    hour          INTEGER NOT NULL,
    tenant_id     BLOB NOT NULL,
    invocations   INTEGER NOT NULL,
    cpu_micros    INTEGER NOT NULL,
    storage_calls INTEGER NOT NULL,
    PRIMARY KEY (hour, tenant_id)
) STRICT, WITHOUT ROWID;

-- Every write and every lock names this column. So an older server that is still running, which would
-- keep neither history nor totals, can change nothing from here on.
ALTER TABLE alga_scopes RENAME COLUMN version TO row_version;
