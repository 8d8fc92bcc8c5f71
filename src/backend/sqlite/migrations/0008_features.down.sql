DROP INDEX alga_scopes_by_wake;
ALTER TABLE alga_scopes DROP COLUMN wake_at;
ALTER TABLE alga_scopes DROP COLUMN history_days;
ALTER TABLE alga_scopes DROP COLUMN kept_days;
ALTER TABLE alga_scopes DROP COLUMN history_from;
ALTER TABLE alga_scopes DROP COLUMN history_bytes;
ALTER TABLE alga_scopes DROP COLUMN max_history_bytes;
ALTER TABLE alga_scopes DROP COLUMN reverting_until;
DROP TABLE alga_history;
DROP INDEX alga_installs_by_previous_component;
ALTER TABLE alga_installs DROP COLUMN previous;
ALTER TABLE alga_installs DROP COLUMN previous_component;
CREATE TABLE alga_new_entries (
    tenant_id BLOB NOT NULL,
    scope_id  INTEGER NOT NULL,
    index_id  INTEGER NOT NULL,
    key       TEXT NOT NULL,
    entry     BLOB NOT NULL,
    PRIMARY KEY (scope_id, tenant_id, key, index_id)
) STRICT, WITHOUT ROWID;
INSERT INTO alga_new_entries (tenant_id, scope_id, index_id, key, entry)
SELECT tenant_id, scope_id, index_id, key, entry FROM alga_entries;
DROP TABLE alga_entries;
ALTER TABLE alga_new_entries RENAME TO alga_entries;
CREATE INDEX alga_entries_in_order ON alga_entries (tenant_id, index_id, entry, key);
DROP TABLE alga_chunks;
DROP TABLE alga_activity;
ALTER TABLE alga_scopes RENAME COLUMN row_version TO version;
