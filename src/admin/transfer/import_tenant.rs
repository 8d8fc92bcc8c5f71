//! Creates a tenant from its export. It is hidden, and has no name, until the last commit.

use super::format::{ComponentLine, InstallLine, InstallVersion, Kind, TenantLine};
use super::import::{Importer, nothing_imported};
use super::import_masks::{LapsedMask, MaskImporter};
use super::source::{Source, SourceLine, misplaced};
use super::{ImportOptions, encrypted::Undecryptable, job::Job, lines::LineReader, target::Target};
use crate::admin::access::retention::settle_history;
use crate::admin::installs::{indexing::add_indexes, lifecycle::add_install};
use crate::admin::{Admin, tenants::exists_already};
use crate::backend::{InstallRow, InstallState, Limits, Locked, OperatorAction, TokenRow};
use crate::installs::{Definition, Wasm};
use crate::model::access::{TENANT_SCOPE, first_use};
use crate::model::values::names::{check_label, check_slug};
use crate::model::{
    Actor, ActorKind, Error, Grants, Overrides, Result, ScopeId, StoreRef, index, limits,
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;
use std::{collections::HashSet, io::Read};
use uuid::Uuid;

/// The report of `tenant import`.
#[apply(crate::admin::report)]
pub struct ImportedTenant {
    /// Its id.
    pub tenant_id: Uuid,
    /// Its name.
    pub name: String,
    /// How many records were written.
    pub records: u64,
    /// The masks whose request has been withdrawn since the export.
    pub lapsed_masks: Vec<LapsedMask>,
    /// The secrets that a forced import has left out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub undecryptable: Vec<Undecryptable>,
}

#[apply(crate::admin::options)]
pub(crate) struct ImportTenant {
    /// The database that it is to live in, instead of main: eu for ALGA_DATABASE_URL_EU.
    #[arg(long, value_name = "DATABASE")]
    pub on: Option<String>,
    /// Skip schemas and quotas, and leave out secrets that do not decrypt.
    #[arg(long)]
    #[serde(default)]
    pub force: bool,
}

/// What earlier lines leave for later ones.
#[derive(Default)]
struct Earlier {
    /// The pieces of the next install's component.
    wasm: Vec<u8>,
    /// The digests of the file's components. The database's others belong to other tenants.
    components: HashSet<String>,
    /// The namespaces of the last install.
    everything: Grants,
    stores: Vec<ScopeId>,
    masks: MaskImporter,
}

impl Admin {
    /// Creates a tenant from its export; all or nothing. `force` is as in [`ImportOptions`].
    pub async fn import_tenant(&self, input: impl Read, force: bool) -> Result<ImportedTenant> {
        Box::pin(self.create_from_export(input, force)).await.map_err(nothing_imported)
    }

    async fn create_from_export(&self, input: impl Read, force: bool) -> Result<ImportedTenant> {
        let mut source = Source::open(input)?;
        let line = source.next_line()?.filter(|line| line.kind == Some(Kind::Tenant));
        let line = line.ok_or_else(|| {
            misplaced("this is not an export of a tenant").hint("use `alga-host import`")
        })?;
        let TenantLine { tenant, limits } = line.parse().map_err(|error| line.blame(error))?;
        let database = self.database_for_new_tenants().await?;
        self.check_tenant_is_new(&tenant.name, Some(tenant.tenant_id)).await?;
        let (id, name) = (tenant.tenant_id, tenant.name);
        let mut locked = database.lock_copy(id).await?;
        if locked.tenant(&name).await?.is_some()
            || !locked.add_tenant(&id.to_string(), tenant.created_at).await?
        {
            return Err(exists_already(&name));
        }
        locked.set_limits(TENANT_SCOPE, Limits { max_journal_rows: None, ..limits }).await?;
        let job =
            Job { admin: self, database, tenant: id, id: locked.add_import(TENANT_SCOPE).await? };
        let lines = LineReader::new(
            Actor::new(ActorKind::Import, &self.actor.id),
            locked.now().await?,
            force,
        );
        locked.commit().await?;
        let imported = self.fill_tenant(&job, source, lines, name).await;
        job.end().await;
        imported
    }

    async fn fill_tenant(
        &self,
        job: &Job<'_>,
        mut source: Source<impl Read>,
        lines: LineReader,
        name: String,
    ) -> Result<ImportedTenant> {
        let (force, mut earlier) = (lines.force, Earlier::default());
        let mut importer = Importer::new(Target::NewTenant(job), lines);
        while let Some(line) = source.next_line()? {
            let added = self.import_line(job, &mut importer, &line, &mut earlier).await;
            added.map_err(|error| line.blame(error))?;
        }
        earlier.masks.flush(job).await?;
        let (locked, done) = importer.finish().await?;
        locked.commit().await?;
        // Not sooner: forgetting raises the floor, which would renumber the records that follow.
        for store in earlier.stores {
            job.database.forget_all_excess(job.tenant, store).await?;
        }
        earlier.masks.add_requests(job).await?;

        let (mut locked, lapsed_masks) = (job.lock().await?, earlier.masks.lapsed);
        if !locked.rename_tenant(&name).await? {
            return Err(exists_already(&name));
        }
        // The file has no history, and its records' arrival is not to be undone.
        locked.restart_history().await?;
        self.journal_creation(&mut locked, &name).await?;
        let detail =
            json!({"records": done.records, "forced": force, "lapsedMasks": lapsed_masks.len()});
        locked.journal(&self.actor, OperatorAction::new("import", detail)).await?;
        locked.remove_import(job.id).await?;
        locked.commit().await?;
        let (records, undecryptable) = (done.records, done.undecryptable);
        Ok(ImportedTenant { tenant_id: job.tenant, name, records, lapsed_masks, undecryptable })
    }

    async fn import_line(
        &self,
        job: &Job<'_>,
        importer: &mut Importer<'_, '_>,
        line: &SourceLine,
        Earlier { wasm, components, everything, stores, masks }: &mut Earlier,
    ) -> Result<()> {
        match line.kind {
            Some(Kind::Component) => {
                let piece = STANDARD.decode_vec(line.parse::<ComponentLine>()?.base64, wasm);
                piece.map_err(|error| Error::invalid("base64", format!("base64: {error}")))?;
                if wasm.len() > limits::COMPONENT_BYTES {
                    return Err(misplaced("the component is too large"));
                }
            }
            Some(Kind::Install) => {
                let install: InstallLine = line.parse()?;
                self.check_has_key(&install.definition)?;
                for version in install.retired.iter().chain([&install.current]) {
                    self.check_install_is_new(Some(version.install_id), &job.database).await?;
                }
                let (digest, wasm) = (install.component.as_ref(), std::mem::take(wasm));
                let (definition, mut locked) = (install.definition.clone(), job.lock().await?);
                restore_component(&mut locked, digest, wasm, components).await?;
                let row = restore_install(&mut locked, install).await?;
                let namespaces = locked.namespaces(job.tenant, row.store.scope).await?;
                locked.commit_and_give_way().await?;
                stores.push(row.store.scope);
                let install = self.installs.assemble(row, &definition, namespaces).await?;
                *everything = install.grants.unrestricted();
            }
            Some(Kind::MaskRequest) => masks.add_request(line.parse()?)?,
            Some(Kind::Mask) => masks.add_mask(job, everything, line.parse()?).await?,
            _ => {
                masks.flush(job).await?;
                importer.add(everything, &ImportOptions::default(), line).await?;
            }
        }
        Ok(())
    }
}

/// The row of a retired version; the current one adds to it.
fn row_of(version: InstallVersion, store: StoreRef) -> Result<InstallRow> {
    let InstallVersion { install_id, name, version, successor, created_at, changed_at } = version;
    check_label("name", &name)?;
    check_label("version", &version)?;
    let (store, edition) = (StoreRef { install: install_id, ..store }, Uuid::new_v4());
    let (state, overrides) = (InstallState::Retired, Overrides::default());
    Ok(InstallRow {
        store,
        name,
        version,
        state,
        overrides,
        component: None,
        successor,
        edition,
        created_at,
        changed_at,
    })
}

async fn restore_component(
    locked: &mut Locked,
    digest: Option<&String>,
    wasm: Vec<u8>,
    seen: &mut HashSet<String>,
) -> Result<()> {
    if !wasm.is_empty() {
        let wasm = Wasm::new(wasm);
        if digest != Some(&wasm.digest) {
            return Err(misplaced(
                "the component lines before this one are damaged: their SHA-256 differs",
            ));
        }
        locked.add_component(&wasm.digest, &wasm.bytes).await?;
        seen.insert(wasm.digest);
    }
    if let Some(digest) = digest
        && !(seen.contains(digest) && locked.keep_component(digest).await?)
    {
        return Err(misplaced("the install's component is not in the file"));
    }
    Ok(())
}

async fn restore_install(locked: &mut Locked, line: InstallLine) -> Result<InstallRow> {
    let InstallLine {
        current,
        state,
        component,
        definition,
        overrides,
        limits,
        namespaces,
        retired,
        tokens,
    } = line;
    if state == InstallState::Retired
        || current.successor.is_some()
        || retired.iter().any(|it| it.successor.is_none())
    {
        return Err(misplaced("the retired versions, and no others, must have a successor"));
    }
    let store = locked.add_store(current.install_id).await?;
    locked.set_limits(store.scope, limits).await?;
    let names: Vec<&str> = namespaces.keys().map(String::as_str).collect();
    if !definition.stored_names().iter().all(|name| names.contains(name)) {
        return Err(misplaced("the definition has a namespace that the install lacks"));
    }
    names.iter().try_for_each(|name| first_use::check_name(name))?;
    definition.names().iter().try_for_each(|name| check_slug("namespace", name))?;
    definition.namespaces.values().try_for_each(|it| index::check_declared("", &it.indexes))?;
    definition.check()?;
    definition.jobs.check()?;
    crate::model::routes::check_declared(&definition.public_routes)?;
    locked.add_namespaces(store, &names).await?;
    add_indexes(locked, store, &definition).await?;
    for scope in locked.namespaces(store.tenant, store.scope).await? {
        let limits = scope.name.and_then(|name| namespaces.get(&name).copied()).unwrap_or_default();
        locked.set_limits(scope.id, Limits { max_journal_rows: None, ..limits }).await?;
    }
    settle_history(locked, store, &definition).await?;
    for version in retired {
        add_install(locked, &row_of(version, store)?, &Definition::default().to_text()).await?;
    }
    let row = InstallRow { state, overrides, component, ..row_of(current, store)? };
    add_install(locked, &row, &definition.to_text()).await?;
    for token in tokens {
        check_label("secretHash", &token.secret_hash)?;
        check_label("access", &token.access)?;
        locked.add_token(&TokenRow { install_id: store.install, ..token }).await?;
    }
    Ok(row)
}
