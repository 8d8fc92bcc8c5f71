//! Keeps the install in step with the project's folder, doing no more than each change needs.

use super::build::{Builder, SCRIPT};
use super::{changes::Snapshot, crash::Explainer};
use crate::admin::{Extension, InstallState};
use crate::cli::terminal::output::{Report, remark, while_compiling};
use crate::cli::{author::project::warn, options::actor};
use crate::{Host, installs::Package};
use anyhow::Result;
use parking_lot::RwLock;
use serde_json::json;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::sleep;
use uuid::Uuid;

const TENANT: &str = "dev";
/// Polling works on every file system, shared and mounted ones included, and a project is small.
const POLL: Duration = Duration::from_millis(100);
/// An editor's save may be several writes, so the folder must hold still for this long.
const SETTLE: Duration = Duration::from_millis(50);

/// Runs until `announce` fails, which is told of the first install.
pub async fn on_each_change(
    dir: &Path,
    host: &Host,
    as_json: bool,
    announce: impl AsyncFn(Uuid, Vec<String>) -> Result<()>,
) -> Result<()> {
    let mut project = Project::new(dir, host).await?;
    let mut handled = Snapshot::default();
    loop {
        let files = Snapshot::take(dir);
        let is_changed = files != handled;
        sleep(if is_changed { SETTLE } else { POLL }).await;
        if !is_changed || files != Snapshot::take(dir) {
            continue;
        }
        let (started, was_serving) = (Instant::now(), project.installed.is_some());
        match project.update(&files.sources_changed_since(&handled, dir, &project.schemas)).await {
            Ok(None) => {}
            Ok(Some((install, warnings))) => {
                let code = if project.build_failed { ", with the last good build" } else { "" };
                remark(&format!("Ready in {:.1?}{code}. Watching for changes.", started.elapsed()));
                if !was_serving {
                    announce(install, warnings).await?;
                } else if !warnings.is_empty() {
                    Report::new(json!({"installId": install, "warnings": warnings}), "")
                        .print(as_json);
                }
            }
            Err(error) if was_serving => {
                remark(&format!("error: {error:#}\nThe last good build keeps serving."))
            }
            Err(error) => remark(&format!("error: {error:#}\nWaiting for a change.")),
        }
        handled = files;
    }
}

struct Project<'a> {
    dir: &'a Path,
    host: &'a Host,
    builder: Builder,
    build_failed: bool,
    /// Those of the manifest as it was last read.
    schemas: BTreeSet<PathBuf>,
    /// All that is installed, as text to compare.
    installed: Option<String>,
    /// Why the folder could not be installed, if that is the last thing that was said.
    refusal: Option<String>,
    /// The digest of the component that is being served.
    served: Option<String>,
    /// By digest, since requests run on both builds while one takes the other's place.
    explainers: Arc<RwLock<HashMap<String, Explainer>>>,
}

impl<'a> Project<'a> {
    async fn new(dir: &'a Path, host: &'a Host) -> Result<Self> {
        let explainers = Arc::new(RwLock::new(HashMap::new()));
        let (shared, at_start) = (explainers.clone(), Explainer::read(dir));
        host.runtime().await?.review_with(Arc::new(move |digest, invocation| {
            shared.read().get(digest).unwrap_or(&at_start).explain(invocation);
        }));
        Ok(Self {
            dir,
            host,
            builder: Builder::new(dir),
            build_failed: false,
            schemas: BTreeSet::new(),
            installed: None,
            refusal: None,
            served: None,
            explainers,
        })
    }

    /// Returns the install and its warnings, or nothing if the change makes no difference.
    async fn update(&mut self, sources: &BTreeSet<&Path>) -> Result<Option<(Uuid, Vec<String>)>> {
        let builds = !sources.is_empty() && self.dir.join(SCRIPT).is_file();
        if builds {
            remark("Building…");
            let built = self.builder.build(sources.iter().all(|it| it.starts_with("src"))).await;
            self.build_failed = built.is_err();
            built?;
            self.builder.start_ahead();
        } else if self.build_failed && self.installed.is_none() {
            // A main.wasm that is there is of some older code.
            return Ok(None);
        }
        let said = self.refusal.take();
        match self.install_if_changed(builds || said.is_some()).await {
            Err(error) => {
                self.refusal = Some(format!("{error:#}"));
                // An edit of some other file need not bring the same complaint again.
                if !builds && self.refusal == said { Ok(None) } else { Err(error) }
            }
            installed => installed,
        }
    }

    async fn install_if_changed(
        &mut self,
        even_if_same: bool,
    ) -> Result<Option<(Uuid, Vec<String>)>> {
        let package = Package::read(self.dir).await?;
        let Package { name, version, definition, component, warnings } = &package;
        let schemas = definition.namespaces.values().filter_map(|it| it.schema.as_ref());
        self.schemas = schemas.flat_map(|it| it.files.keys()).map(PathBuf::from).collect();
        let digest = component.as_ref().map(|(_, wasm)| &wasm.digest);
        let contents = Some(json!([name, version, definition, digest, warnings]).to_string());
        if contents == self.installed && !even_if_same {
            return Ok(None);
        }
        let digest = digest.cloned();
        let extension = while_compiling(self.host.admin_as(actor()).check(package)).await?;
        warn(&extension.0);
        // A build that failed may have left its source map behind.
        if let Some(digest) = digest.as_ref().filter(|_| !self.build_failed) {
            let (explainer, mut explainers) = (Explainer::read(self.dir), self.explainers.write());
            explainers.retain(|known, _| self.served.as_ref() == Some(known));
            explainers.insert(digest.clone(), explainer);
        }
        let install = install(self.host, &extension).await?;
        (self.installed, self.served) = (contents, digest);
        Ok(Some((install, extension.0.warnings)))
    }
}

/// Installs the package, or swaps it into the install of an earlier build, which keeps the records.
async fn install(host: &Host, extension: &Extension) -> Result<Uuid> {
    let admin = host.admin_as(actor());
    if admin.find_tenant(TENANT).await?.is_none() {
        admin.create_tenant(TENANT, None).await?;
    }
    let installs = admin.installs(Some(TENANT)).await?.installs;
    let Some(earlier) = installs.iter().find(|row| row.state == InstallState::Active) else {
        return Ok(admin.install(TENANT, extension, None).await?.install_id);
    };
    admin.rebuild(earlier.install_id, extension).await?;
    // The server drops its copy of the old install now, and does not wait for it to expire. Once more
    // after a reload, since one that was under way may have brought the old install back.
    let served = host.installs().handle(earlier.install_id);
    served.invalidate();
    served.current().await?;
    served.invalidate();
    Ok(earlier.install_id)
}
