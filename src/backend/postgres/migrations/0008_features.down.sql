DROP FUNCTION IF EXISTS alga.save_changes;
ALTER TABLE alga.scopes DROP COLUMN wake_at;
ALTER TABLE alga.scopes
    DROP COLUMN history_days,
    DROP COLUMN kept_days,
    DROP COLUMN history_from,
    DROP COLUMN history_bytes,
    DROP COLUMN max_history_bytes,
    DROP COLUMN reverting_until;
DROP TABLE alga.history;
ALTER TABLE alga.installs DROP COLUMN previous, DROP COLUMN previous_component;
ALTER TABLE alga.entries DROP CONSTRAINT entries_pkey;
ALTER TABLE alga.entries DROP COLUMN element;
ALTER TABLE alga.entries ADD CONSTRAINT entries_pkey PRIMARY KEY (scope_id, tenant_id, key, index_id);
DROP TABLE alga.chunks;
DROP TABLE alga.activity;
ALTER TABLE alga.scopes RENAME COLUMN row_version TO version;
