-- Times are milliseconds since the Unix epoch, from the database's clock.

-- The catalog is small and is searched without knowing the tenant. On Citus it stays on the
-- coordinator.

CREATE TABLE alga.tenants (
    tenant_id  uuid PRIMARY KEY,
    name       text COLLATE "C" NOT NULL UNIQUE,
    created_at bigint NOT NULL,
    swept_at   bigint NOT NULL
);
CREATE INDEX tenants_by_sweep ON alga.tenants (swept_at);

CREATE TABLE alga.components (
    digest text PRIMARY KEY,
    wasm   bytea NOT NULL
);

CREATE TABLE alga.installs (
    install_id uuid PRIMARY KEY,
    tenant_id  uuid NOT NULL REFERENCES alga.tenants,
    store_id   bigint NOT NULL,
    name       text NOT NULL,
    version    text NOT NULL,
    state      text NOT NULL CHECK (state IN ('active', 'disabled', 'uninstalled', 'retired')),
    definition text NOT NULL,
    withheld   text NOT NULL,
    component  text REFERENCES alga.components,
    successor  uuid,
    -- Replaced by every change, so that hosts can tell cheaply whether their copy is current.
    edition    uuid NOT NULL,
    created_at bigint NOT NULL,
    changed_at bigint NOT NULL,
    CHECK ((state = 'retired') = (successor IS NOT NULL))
);
CREATE INDEX installs_by_tenant ON alga.installs (tenant_id, store_id);
CREATE INDEX installs_by_component ON alga.installs (component);
CREATE UNIQUE INDEX one_install_per_store ON alga.installs (tenant_id, store_id) WHERE state <> 'retired';

CREATE TABLE alga.tokens (
    token_id    uuid PRIMARY KEY,
    install_id  uuid NOT NULL REFERENCES alga.installs ON DELETE CASCADE,
    secret_hash text NOT NULL,
    access      text NOT NULL,
    created_at  bigint NOT NULL,
    expires_at  bigint,
    revoked_at  bigint
);
CREATE INDEX tokens_by_install ON alga.tokens (install_id);

CREATE TABLE alga.mask_requests (
    request_id   uuid PRIMARY KEY,
    slug         text COLLATE "C" NOT NULL UNIQUE,
    created_at   bigint NOT NULL,
    withdrawn_at bigint
);

CREATE TABLE alga.mask_notes (
    request_id uuid NOT NULL REFERENCES alga.mask_requests,
    position   bigint NOT NULL,
    at         bigint NOT NULL,
    author     text NOT NULL,
    note       text NOT NULL,
    PRIMARY KEY (request_id, position)
);

-- Tenants' data. On Citus these tables are distributed and colocated on tenant_id. Whoever changes
-- them holds the lock on the tenant's row in scopes. They have no foreign keys and few checks,
-- since each costs every write; `alga-host verify` tests the same invariants.

-- A tree of counters and limits: the tenant (id 0), its stores, and their namespaces.
CREATE TABLE alga.scopes (
    tenant_id        uuid NOT NULL,
    scope_id         bigint NOT NULL,
    parent_id        bigint,
    name             text COLLATE "C",
    install_id       uuid,
    keys             bigint NOT NULL,
    bytes            bigint NOT NULL,
    max_keys         bigint,
    max_bytes        bigint,
    max_journal_rows bigint,
    head             bigint NOT NULL,
    trimmed          bigint NOT NULL,
    has_masks        boolean NOT NULL,
    PRIMARY KEY (tenant_id, scope_id),
    UNIQUE (tenant_id, parent_id, name)
) WITH (fillfactor = 50);

-- The room left in each page lets an overwrite skip the indexes.
CREATE TABLE alga.records (
    tenant_id  uuid NOT NULL,
    scope_id   bigint NOT NULL,
    revision   bigint NOT NULL,
    created_at bigint NOT NULL,
    updated_at bigint NOT NULL,
    expires_at bigint,
    masked     boolean NOT NULL,
    key        text COLLATE "C" NOT NULL,
    metadata   text NOT NULL,
    tags       text COLLATE "C" NOT NULL,
    value      text NOT NULL,
    PRIMARY KEY (tenant_id, scope_id, key)
) WITH (fillfactor = 85, autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX records_by_expiry ON alga.records (tenant_id, expires_at) WHERE expires_at IS NOT NULL;

-- The last revision of a removed key, and the content of one that expired while masked.
CREATE TABLE alga.tombstones (
    tenant_id     uuid NOT NULL,
    scope_id      bigint NOT NULL,
    revision      bigint NOT NULL,
    removed_at    bigint NOT NULL,
    key           text COLLATE "C" NOT NULL,
    held_metadata text,
    held_value    text,
    PRIMARY KEY (tenant_id, scope_id, key)
);
CREATE INDEX tombstones_by_age ON alga.tombstones (tenant_id, removed_at) WHERE held_value IS NULL;

-- Mutations are filed under their namespace, operators' actions under a store or the tenant.
CREATE TABLE alga.journal (
    tenant_id   uuid NOT NULL,
    scope_id    bigint NOT NULL,
    position    bigint NOT NULL,
    at          bigint NOT NULL,
    revision    bigint,
    install_id  uuid,
    by_operator boolean NOT NULL,
    action      text NOT NULL,
    key         text COLLATE "C",
    actor_kind  text NOT NULL,
    actor_id    text NOT NULL,
    namespace   text,
    detail      text,
    PRIMARY KEY (tenant_id, scope_id, position)
);
CREATE INDEX operator_actions_by_age ON alga.journal (tenant_id, at) WHERE by_operator;

CREATE TABLE alga.masks (
    tenant_id  uuid NOT NULL,
    scope_id   bigint NOT NULL,
    key        text COLLATE "C" NOT NULL,
    request_id uuid NOT NULL,
    state      text NOT NULL CHECK (state IN ('pending-decision', 'restricted', 'visible')),
    PRIMARY KEY (tenant_id, scope_id, key, request_id)
);
CREATE INDEX masks_by_request ON alga.masks (request_id);
