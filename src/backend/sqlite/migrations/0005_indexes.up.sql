-- On a namespace's row, its indexes and their states, as JSON. Null if it has none.
ALTER TABLE alga_scopes ADD COLUMN indexes TEXT;

-- A record's place in one index. `entry` holds the indexed fields, as bytes that sort as they do.
CREATE TABLE alga_entries (
    tenant_id BLOB NOT NULL,
    scope_id  INTEGER NOT NULL,
    index_id  INTEGER NOT NULL,
    key       TEXT NOT NULL,
    entry     BLOB NOT NULL,
    PRIMARY KEY (scope_id, tenant_id, key, index_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX alga_entries_in_order ON alga_entries (tenant_id, index_id, entry, key);
