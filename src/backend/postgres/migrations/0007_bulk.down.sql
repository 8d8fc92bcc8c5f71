UPDATE alga.mask_notes SET note = 'set a key that has since been erased' WHERE note = '';
ALTER TABLE alga.mask_notes DROP COLUMN tenant_id, DROP COLUMN install_id;
DROP INDEX alga.installs_by_name;
DROP TABLE alga.staged;
DROP TABLE alga.imports;
DROP INDEX alga.scopes_by_parent;
ALTER TABLE alga.scopes ADD CONSTRAINT scopes_tenant_id_parent_id_name_key UNIQUE (tenant_id, parent_id, name);
