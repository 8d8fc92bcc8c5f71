-- On the row of a namespace of jobs, a time before which no host need look at it.
ALTER TABLE alga.scopes ADD COLUMN wake_at bigint;
CREATE INDEX scopes_by_wake ON alga.scopes (wake_at) WHERE wake_at IS NOT NULL;
