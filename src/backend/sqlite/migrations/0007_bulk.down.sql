UPDATE alga_mask_notes SET note = 'set a key that has since been erased' WHERE note = '';
DROP INDEX alga_mask_notes_by_install;
ALTER TABLE alga_mask_notes DROP COLUMN tenant_id;
ALTER TABLE alga_mask_notes DROP COLUMN install_id;
DROP INDEX alga_installs_by_name;
DROP TABLE alga_staged;
DROP TABLE alga_imports;
