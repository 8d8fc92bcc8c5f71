-- On the row of a namespace of jobs, a time before which no host need look at it.
ALTER TABLE alga.scopes ADD COLUMN wake_at bigint;
CREATE INDEX scopes_by_wake ON alga.scopes (wake_at) WHERE wake_at IS NOT NULL;

-- `history_days` is an operator's setting on any scope, and `kept_days` what holds for a namespace.
-- Its history has every change from `history_from` on. The bytes are counted there and on its store.
ALTER TABLE alga.scopes
    ADD COLUMN history_days bigint,
    ADD COLUMN kept_days bigint NOT NULL DEFAULT 0,
    ADD COLUMN history_from bigint NOT NULL DEFAULT 0,
    ADD COLUMN history_bytes bigint NOT NULL DEFAULT 0,
    ADD COLUMN max_history_bytes bigint,
    ADD COLUMN reverting_until bigint NOT NULL DEFAULT 0;

-- A change, at its position in the journal, with the record that it replaced. Where there was none,
-- the revision is 0.
--
-- Statistics must not lead a statement to the wrong one of the two indexes. So each begins with a
-- column that the other's statements do not name; those by key say `scope_id + 0`.
CREATE TABLE alga.history (
    tenant_id  uuid NOT NULL,
    scope_id   bigint NOT NULL,
    position   bigint NOT NULL,
    at         bigint NOT NULL,
    size       bigint NOT NULL,
    revision   bigint NOT NULL,
    created_at bigint,
    updated_at bigint,
    expires_at bigint,
    key        text COLLATE "C" NOT NULL,
    action     text NOT NULL,
    actor_kind text NOT NULL,
    actor_id   text NOT NULL,
    metadata   text,
    value      text,
    PRIMARY KEY (scope_id, tenant_id, position)
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX history_by_key ON alga.history (key, tenant_id, (scope_id + 0), position);
ALTER TABLE alga.history
    ALTER key SET STATISTICS 0, ALTER action SET STATISTICS 0, ALTER actor_kind SET STATISTICS 0,
    ALTER actor_id SET STATISTICS 0, ALTER metadata SET STATISTICS 0, ALTER value SET STATISTICS 0;

-- The version that the last upgrade replaced, as JSON, and its component.
ALTER TABLE alga.installs ADD COLUMN previous text, ADD COLUMN previous_component text REFERENCES alga.components;
ALTER TABLE alga.installs ALTER previous SET STATISTICS 0, ALTER previous_component SET STATISTICS 0;
CREATE INDEX installs_by_previous_component ON alga.installs (previous_component);

-- A record has an entry for each element of an array, and `element` tells those apart.
ALTER TABLE alga.entries ADD COLUMN element bigint NOT NULL DEFAULT 0;
ALTER TABLE alga.entries DROP CONSTRAINT entries_pkey;
ALTER TABLE alga.entries ADD CONSTRAINT entries_pkey PRIMARY KEY (scope_id, tenant_id, key, index_id, element);

-- The bytes of files, under their store. A file's chunks are numbered from its id on. Most files are
-- compressed already.
CREATE TABLE alga.chunks (
    tenant_id uuid NOT NULL,
    scope_id  bigint NOT NULL,
    position  bigint NOT NULL,
    bytes     bytea NOT NULL,
    PRIMARY KEY (tenant_id, scope_id, position)
);
ALTER TABLE alga.chunks ALTER bytes SET STORAGE EXTERNAL, ALTER bytes SET STATISTICS 0;

-- What each tenant has used in each hour of the last day, counted in hours since 1970. Only the
-- database named main has rows, whichever holds the tenant.
CREATE TABLE alga.activity (
    hour          bigint NOT NULL,
    tenant_id     uuid NOT NULL,
    invocations   bigint NOT NULL,
    cpu_micros    bigint NOT NULL,
    storage_calls bigint NOT NULL,
    PRIMARY KEY (hour, tenant_id)
);

-- Every write and every lock names this column. So an older server that is still running, which would
-- keep neither history nor totals, can change nothing from here on.
ALTER TABLE alga.scopes RENAME COLUMN version TO row_version;
