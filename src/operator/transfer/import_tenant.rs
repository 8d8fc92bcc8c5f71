//! Creates a tenant from its export.

use super::{
    format::{ComponentLine, InstallLine, InstallVersion, Kind, TenantLine},
    import::{Importer, nothing_imported},
    import_masks::{LapsedMask, MaskImporter},
    plain::PlainOptions,
    source::{Source, SourceLine, misplaced},
};
use crate::{
    backend::{Database, InstallRow, InstallState, Limits, Locked, MAIN, OperatorAction, TokenRow},
    installs::{Definition, Wasm},
    model::{
        Error, Grants, Overrides, Result, StoreRef,
        access::TENANT_SCOPE,
        first_use, index, limits,
        names::{check_label, check_slug},
    },
    operator::{Operator, indexing::add_indexes, lifecycle::add_install},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;
use serde_json::json;
use std::{collections::HashSet, io::Read};
use utoipa::ToSchema;
use uuid::Uuid;

/// The report of `tenant import`.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ImportedTenant {
    /// Its id.
    pub tenant_id: Uuid,
    /// Its name.
    pub name: String,
    /// How many records were written.
    pub records: u64,
    /// The masks whose request has been withdrawn since the export.
    pub lapsed_masks: Vec<LapsedMask>,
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
    masks: MaskImporter,
}

impl Operator {
    /// Creates the tenant, with the ids that it had. It must not exist yet.
    pub async fn import_tenant(
        &self,
        input: impl Read,
        on: Option<&str>,
        force: bool,
    ) -> Result<ImportedTenant> {
        self.create_from_export(input, on, force).await.map_err(nothing_imported)
    }

    async fn create_from_export(
        &self,
        input: impl Read,
        on: Option<&str>,
        force: bool,
    ) -> Result<ImportedTenant> {
        let mut source = Source::open(input, false)?;
        let line = source.next_line()?.filter(|line| line.kind == Some(Kind::Tenant));
        let line = line.ok_or_else(|| {
            misplaced("this is not an export of a tenant").hint("use `alga-host import`")
        })?;
        let TenantLine { tenant, limits } = line.parse().map_err(|error| line.blame(error))?;
        let database = self.databases.opened(on.unwrap_or(MAIN)).await?;
        self.check_tenant_is_new(&tenant.name, Some(tenant.tenant_id)).await?;
        let mut locked = database.lock_copy(tenant.tenant_id).await?;
        self.add_tenant(&mut locked, &tenant.name, tenant.created_at).await?;
        locked.set_limits(TENANT_SCOPE, Limits { max_journal_rows: None, ..limits }).await?;
        let mut importer = Importer::new(locked, &self.actor, force).await?;
        let mut earlier = Earlier::default();
        while let Some(line) = source.next_line()? {
            let added = self.import_line(&database, &mut importer, &line, &mut earlier).await;
            added.map_err(|error| line.blame(error))?;
        }
        importer.finish().await?;
        let Importer { mut locked, done, .. } = importer;
        let lapsed = earlier.masks.lapsed;
        let detail =
            Some(json!({"records": done.records, "forced": force, "lapsedMasks": lapsed.len()}));
        locked
            .journal(&self.actor, OperatorAction { action: "import", detail, ..Default::default() })
            .await?;
        locked.commit().await?;
        let (tenant_id, name) = (tenant.tenant_id, tenant.name);
        Ok(ImportedTenant { tenant_id, name, records: done.records, lapsed_masks: lapsed })
    }

    async fn import_line(
        &self,
        database: &Database,
        importer: &mut Importer,
        line: &SourceLine,
        Earlier { wasm, components, everything, masks }: &mut Earlier,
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
                    self.check_install_is_new(Some(version.install_id), database).await?;
                }
                let (digest, wasm) = (install.component.as_ref(), std::mem::take(wasm));
                restore_component(&mut importer.locked, digest, wasm, components).await?;
                let id = restore_install(&mut importer.locked, install).await?;
                *everything = self.load(&mut importer.locked, id).await?.0.grants.unrestricted();
            }
            Some(Kind::MaskRequest) => {
                masks.add_request(&mut importer.locked, line.parse()?).await?
            }
            Some(Kind::Mask) => {
                masks.add_mask(&mut importer.locked, everything, line.parse()?).await?
            }
            _ => importer.add(everything, &PlainOptions::default(), line).await?,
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

async fn restore_install(locked: &mut Locked, line: InstallLine) -> Result<Uuid> {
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
    if !definition.names().iter().all(|name| names.contains(name)) {
        return Err(misplaced("the definition has a namespace that the install lacks"));
    }
    names.iter().try_for_each(|name| first_use::check_name(name))?;
    definition.names().iter().try_for_each(|name| check_slug("namespace", name))?;
    definition
        .namespaces
        .values()
        .try_for_each(|it| index::check_declared("indexes", &it.indexes))?;
    definition.check_secrets()?;
    locked.add_namespaces(store, &names).await?;
    add_indexes(locked, store, &definition).await?;
    for scope in locked.namespaces(store.tenant, store.scope).await? {
        let limits = scope.name.and_then(|name| namespaces.get(&name).copied()).unwrap_or_default();
        locked.set_limits(scope.id, Limits { max_journal_rows: None, ..limits }).await?;
    }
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
    Ok(store.install)
}
