-- Each row says that a tenant's values were encrypted, and that the file has not been wiped of their
-- plain copies since. The rows are about this file, so they neither move nor go with their tenant.
CREATE TABLE alga_wipes (
    wipe_id   INTEGER PRIMARY KEY,
    tenant_id BLOB NOT NULL,
    -- Until then, servers leave the wipe to the upgrade that asked for it.
    due_at    INTEGER NOT NULL
);
