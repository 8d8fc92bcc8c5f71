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
