//! Creates a tenant from its export.

use super::{
    format::{
        ComponentLine, InstallLine, InstallVersion, Kind, MaskLine, MaskRequestLine, TenantLine,
    },
    import::{Imported, Importer, writable},
    plain::PlainOptions,
    source::{Source, SourceLine, misplaced},
};
use crate::{
    backend::{InstallRow, InstallState, Limits, Locked, OperatorAction, Tenant, TokenRow},
    installs::{Definition, Wasm},
    model::{
        Error, Grants, Key, Result, StoreRef,
        access::TENANT_SCOPE,
        limits,
        names::{check_label, check_slug},
    },
    operator::{Operator, lifecycle::add_install},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::json;
use std::{collections::BTreeMap, io::Read};
use uuid::Uuid;

impl Operator {
    /// Creates the tenant, with the ids that it had. It must not exist here yet.
    pub async fn import_tenant(&self, input: impl Read, force: bool) -> Result<(Tenant, Imported)> {
        let mut source = Source::open(input)?;
        let line = source.next_line()?.filter(|line| line.kind == Some(Kind::Tenant));
        let line = line.ok_or_else(|| {
            misplaced("this is not an export of a tenant").hint("use `alga-host import`")
        })?;
        let TenantLine { tenant, limits } = line.parse().map_err(|error| line.blame(error))?;
        let mut locked = self.database.lock(tenant.tenant_id).await?;
        self.add_tenant(&mut locked, &tenant.name, tenant.created_at).await?;
        locked.set_limits(TENANT_SCOPE, Limits { max_journal_rows: None, ..limits }).await?;
        let mut importer = Importer::new(locked, &self.actor, force).await?;
        let (mut wasm, mut everything) = (Vec::new(), Grants::default());
        while let Some(line) = source.next_line()? {
            let added = self.import_line(&mut importer, &line, &mut wasm, &mut everything).await;
            added.map_err(|error| line.blame(error))?;
        }
        importer.flush().await?;
        let Importer { mut locked, done, .. } = importer;
        let detail = Some(json!({"records": done.records, "forced": force}));
        locked
            .record(&self.actor, OperatorAction { action: "import", detail, ..Default::default() })
            .await?;
        locked.commit().await?;
        Ok((tenant, done))
    }

    async fn import_line(
        &self,
        importer: &mut Importer,
        line: &SourceLine,
        wasm: &mut Vec<u8>,
        everything: &mut Grants,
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
                let id = restore_install(&mut importer.locked, line.parse()?, std::mem::take(wasm))
                    .await?;
                *everything = self.load(&mut importer.locked, id).await?.0.grants.unrestricted();
            }
            Some(Kind::MaskRequest) => restore_request(&mut importer.locked, line.parse()?).await?,
            Some(Kind::Mask) => {
                let mask: MaskLine = line.parse()?;
                let (space, key) = (writable(everything, &mask.namespace)?, Key::new(mask.key)?);
                let requests = importer.locked.mask_requests().await?;
                if !requests
                    .iter()
                    .any(|it| it.request_id == mask.request_id && it.withdrawn_at.is_none())
                {
                    return Err(misplaced(
                        "its masking request is unknown here, or has been withdrawn",
                    ));
                }
                importer
                    .locked
                    .set_mask(
                        (space.store.scope, space.scope),
                        &key,
                        mask.request_id,
                        Some(mask.state.as_str()),
                    )
                    .await?;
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
    let (state, withheld) = (InstallState::Retired, BTreeMap::new());
    Ok(InstallRow {
        store,
        name,
        version,
        state,
        withheld,
        component: None,
        successor,
        edition,
        created_at,
        changed_at,
    })
}

async fn restore_install(locked: &mut Locked, line: InstallLine, wasm: Vec<u8>) -> Result<Uuid> {
    let InstallLine {
        current,
        state,
        component,
        definition,
        withheld,
        limits,
        namespaces,
        retired,
        tokens,
    } = line;
    if !wasm.is_empty() {
        let wasm = Wasm::new(wasm);
        if component.as_ref() != Some(&wasm.digest) {
            return Err(misplaced(
                "the component lines before this one are damaged: their SHA-256 differs",
            ));
        }
        locked.add_component(&wasm.digest, &wasm.bytes).await?;
    }
    if let Some(digest) = &component
        && !(check_label("component", digest).is_ok() && locked.keep_component(digest).await?)
    {
        return Err(misplaced("the install's component is not in the file"));
    }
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
    names.iter().try_for_each(|name| check_slug("namespace", name))?;
    locked.add_namespaces(store, &names).await?;
    for scope in locked.namespaces(store.tenant, store.scope).await? {
        let limits = scope.name.and_then(|name| namespaces.get(&name).copied()).unwrap_or_default();
        locked.set_limits(scope.id, Limits { max_journal_rows: None, ..limits }).await?;
    }
    for version in retired {
        add_install(locked, &row_of(version, store)?, &Definition::default().to_text()).await?;
    }
    let row = InstallRow { state, withheld, component, ..row_of(current, store)? };
    add_install(locked, &row, &definition.to_text()).await?;
    for token in tokens {
        check_label("secretHash", &token.secret_hash)?;
        check_label("access", &token.access)?;
        locked.add_token(&TokenRow { install_id: store.install, ..token }).await?;
    }
    Ok(store.install)
}

/// A request can span tenants, so an earlier import may have brought it already.
async fn restore_request(
    locked: &mut Locked,
    MaskRequestLine { request, history }: MaskRequestLine,
) -> Result<()> {
    check_slug("slug", &request.slug)?;
    if locked.add_mask_request(&request).await? {
        for note in &history {
            locked.add_mask_note(request.request_id, note).await?;
        }
    } else if locked
        .claim_mask_request(&request.slug)
        .await?
        .is_none_or(|it| it.request_id != request.request_id)
    {
        return Err(Error::invalid(
            "slug",
            format!("another masking request here has the slug {:?}", request.slug),
        ));
    }
    Ok(())
}
