//! Writes out a whole tenant: its installs, components, grants, quotas, tokens and masks.

use super::{
    export::{Exported, Exporter, MaskPolicy},
    format::{
        ComponentLine, Extent, InstallLine, InstallVersion, Kind, MaskLine, MaskRequestLine,
        TenantLine,
    },
};
use crate::{
    backend::{InstallRow, Limits, MaskNote, Tenant},
    installs::Definition,
    model::{Result, StoreRef, access::TENANT_SCOPE},
    operator::{Operator, masks::install_in_note},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use std::{collections::HashSet, io::Write};
use uuid::Uuid;

const COMPONENT_PIECE_BYTES: usize = 192 << 10;

fn version_of(row: &InstallRow) -> InstallVersion {
    let InstallRow { successor, created_at, changed_at, .. } = *row;
    let (name, version) = (row.name.clone(), row.version.clone());
    InstallVersion {
        install_id: row.store.install,
        name,
        version,
        successor,
        created_at,
        changed_at,
    }
}

/// What has been written once and need not be again.
#[derive(Default)]
struct Written {
    components: HashSet<String>,
    requests: HashSet<Uuid>,
}

impl Operator {
    pub async fn export_tenant(
        &self,
        tenant: Tenant,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        let id = tenant.tenant_id;
        let mut exporter = self.start_export(id, None, masks, out).await?;
        let rows = exporter.snapshot.installs(Some(id)).await?;
        let current = || rows.iter().filter(|row| row.successor.is_none());
        for row in current() {
            exporter.check_masks(row.store).await?;
        }
        exporter.write_header(Extent::Tenant)?;
        let limits =
            Limits::from(&exporter.snapshot.scope(id, TENANT_SCOPE).await?.unwrap_or_default());
        exporter.write(Kind::Tenant, TenantLine { tenant, limits })?;
        let mut written = Written::default();
        for row in current() {
            let retired = rows
                .iter()
                .filter(|it| it.successor.is_some() && it.store.scope == row.store.scope);
            let (install, definition) =
                self.load(&mut exporter.snapshot, row.store.install).await?;
            exporter
                .write_install(row, definition, retired.map(version_of).collect(), &mut written)
                .await?;
            exporter.write_masks(row.store, &rows, &mut written).await?;
            exporter.write_records(&install).await?;
        }
        exporter.finish().await
    }
}

impl<W: Write> Exporter<W> {
    async fn write_install(
        &mut self,
        row: &InstallRow,
        definition: Definition,
        retired: Vec<InstallVersion>,
        written: &mut Written,
    ) -> Result<()> {
        let StoreRef { tenant, install, scope } = row.store;
        if let Some(digest) =
            row.component.as_ref().filter(|it| written.components.insert((*it).clone()))
        {
            for piece in self.snapshot.component(digest).await?.chunks(COMPONENT_PIECE_BYTES) {
                self.write(Kind::Component, ComponentLine { base64: STANDARD.encode(piece) })?;
            }
        }
        let namespaces = self.snapshot.namespaces(tenant, scope).await?;
        let line = InstallLine {
            current: version_of(row),
            state: row.state,
            component: row.component.clone(),
            definition,
            overrides: row.overrides.clone(),
            limits: Limits::from(&self.snapshot.scope(tenant, scope).await?.unwrap_or_default()),
            namespaces: namespaces
                .iter()
                .filter_map(|it| Some((it.name.clone()?, it.into())))
                .collect(),
            retired,
            tokens: self.snapshot.tokens(install).await?,
        };
        self.write(Kind::Install, line)
    }

    /// The part of a request's history that the tenant's export may hold.
    ///
    /// The host's own notes each name one key of one install. What an operator wrote may tell of
    /// any record in the request, so it goes only where all of them may.
    async fn own_history(
        &mut self,
        request: Uuid,
        tenant: Uuid,
        installs: &[InstallRow],
    ) -> Result<Vec<MaskNote>> {
        let is_own = |install| installs.iter().any(|row| row.store.install == install);
        let mut history = self.snapshot.mask_notes(request).await?;
        let masks = self.snapshot.masks_of_request(request).await?;
        // The history also remembers tenants that have been deleted.
        let is_alone = masks.iter().all(|mask| mask.tenant_id == tenant)
            && history.iter().filter_map(install_in_note).all(is_own);
        if !is_alone || self.masks == MaskPolicy::Skip {
            history.retain(|note| install_in_note(note).is_some_and(is_own));
        }
        Ok(history)
    }

    async fn write_masks(
        &mut self,
        store: StoreRef,
        installs: &[InstallRow],
        written: &mut Written,
    ) -> Result<()> {
        let masks = self.snapshot.masks_in_store(store.tenant, store.scope).await?;
        for request in self.snapshot.mask_requests().await? {
            let id = request.request_id;
            if masks.iter().any(|mask| mask.request_id == id) && written.requests.insert(id) {
                let history = self.own_history(id, store.tenant, installs).await?;
                self.write(Kind::MaskRequest, MaskRequestLine { request, history })?;
            }
        }
        masks.into_iter().try_for_each(|it| {
            self.write(
                Kind::Mask,
                MaskLine {
                    namespace: it.namespace,
                    key: it.key,
                    request_id: it.request_id,
                    state: it.state,
                },
            )
        })
    }
}
