-- On the row of a namespace of jobs, a time before which no host need look at it.
ALTER TABLE alga_scopes ADD COLUMN wake_at INTEGER;
CREATE INDEX alga_scopes_by_wake ON alga_scopes (wake_at) WHERE wake_at IS NOT NULL;
