//! Writes out a whole tenant: its installs, components, grants, quotas, tokens and masks.

use super::export::{Exported, Exporter, MaskPolicy};
use super::format::{
    ComponentLine, Extent, InstallLine, InstallVersion, Kind, MaskLine, MaskRequestLine, TenantLine,
};
use crate::backend::{InstallRow, Limits, Tenant};
use crate::model::jobs::JOBS;
use crate::model::{Result, StoreRef, access::TENANT_SCOPE};
use crate::{admin::Admin, installs::Definition};
use base64::{Engine, engine::general_purpose::STANDARD};
use std::collections::{BTreeMap, HashSet};
use std::{fmt::Display, io::Write};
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

impl Admin {
    /// Writes a tenant with its installs, components, grants, quotas, tokens and masks.
    pub async fn export_tenant(
        &self,
        tenant: impl Display,
        masks: MaskPolicy,
        out: impl Write,
    ) -> Result<Exported> {
        let tenant @ Tenant { tenant_id: id, .. } = self.tenant(tenant).await?;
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
        let (mut retired, mut requests) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        for row in rows.iter().filter(|it| it.successor.is_some()) {
            retired.entry(row.store.scope).or_default().push(version_of(row));
        }
        for (request, mut history) in
            self.mask_requests_to_take(&mut exporter.snapshot, &exporter.home, id).await?
        {
            // An operator's words may tell of the records that are left out.
            history.retain(|note| note.install_id.is_some() || masks != MaskPolicy::Skip);
            // The format has no such field.
            history.iter_mut().for_each(|note| note.install_id = None);
            requests.insert(request.request_id, MaskRequestLine { request, history });
        }
        let mut components = HashSet::new();
        for row in current() {
            let retired = retired.remove(&row.store.scope).unwrap_or_default();
            let (install, definition) =
                self.load(&mut exporter.snapshot, row.store.install).await?;
            exporter.write_install(row, definition, retired, &mut components).await?;
            exporter.write_masks(row.store, &mut requests).await?;
            if let Some((jobs, _)) = install.grants.own(JOBS) {
                exporter.write_namespace(&jobs).await?;
            }
            exporter.write_records(&install).await?;
        }
        exporter.finish().await
    }
}

impl<W: Write> Exporter<W> {
    /// `components` are those that have been written already.
    async fn write_install(
        &mut self,
        row: &InstallRow,
        definition: Definition,
        retired: Vec<InstallVersion>,
        components: &mut HashSet<String>,
    ) -> Result<()> {
        let StoreRef { tenant, install, scope } = row.store;
        if let Some(digest) = row.component.as_ref().filter(|it| components.insert((*it).clone())) {
            for piece in self.snapshot.component(digest).await?.chunks(COMPONENT_PIECE_BYTES) {
                self.write(Kind::Component, ComponentLine { base64: STANDARD.encode(piece) })?;
            }
        }
        let namespaces = self.snapshot.namespaces(tenant, scope).await?;
        let line = InstallLine {
            current: version_of(row),
            state: row.state,
            component: row.component.clone(),
            // Each value is written in its new form.
            definition: Definition { converting: BTreeMap::new(), ..definition },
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

    /// `requests` are those that have not been written yet.
    async fn write_masks(
        &mut self,
        store: StoreRef,
        requests: &mut BTreeMap<Uuid, MaskRequestLine>,
    ) -> Result<()> {
        let masks = self.snapshot.masks_in_store(store.tenant, store.scope).await?;
        let mut new = Vec::from_iter(masks.iter().filter_map(|it| requests.remove(&it.request_id)));
        new.sort_by(|a, b| a.request.slug.cmp(&b.request.slug));
        new.into_iter().try_for_each(|line| self.write(Kind::MaskRequest, line))?;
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
