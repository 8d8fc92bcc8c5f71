//! Compiled components, one for each content hash.

use super::{
    compiler::{Compiler, compiler_failed, refusal},
    disk_cache::DiskCache,
    exchange::Guest,
    features,
    glue::{self, bindings::ExtensionPre},
    machine_code::MachineCode,
    platform::{self, RunnerPre},
    sandbox::Sandbox,
    scheduler::in_background,
};
use crate::{
    metrics::Metrics,
    model::{Error, ErrorCode, Result},
    sync::Shares,
};
use bytes::Bytes;
use std::{path::Path, sync::Arc, time::Duration};
use tokio::sync::Semaphore;
use uuid::Uuid;
use wasmtime::component::Linker;
use wasmtime_wasi_http::p2::bindings::ProxyPre;

/// Of machine code: about 30 JavaScript guests, or thousands written in Rust.
const CACHE_KIB: u64 = 1 << 20;
/// Each compilation uses every core already. Two keep a small one from waiting behind a large one.
const PARALLEL_COMPILATIONS: usize = 2;
/// Otherwise each call to a component that is over a limit would spend that limit again.
const REMEMBER_REFUSAL: Duration = Duration::from_secs(600);
const REFUSALS: u64 = 1000;

/// Compiles and links components on demand, and caches them in memory and perhaps on disk.
pub struct Components {
    linker: Linker<Sandbox>,
    ready: moka::future::Cache<String, (Guest, u32)>,
    refused: moka::sync::Cache<String, Error>,
    disk: Option<DiskCache>,
    compiler: Compiler,
    compilers: Arc<Semaphore>,
    /// A tenant gets one compiler at a time.
    tenants: Shares,
    metrics: Arc<Metrics>,
}

impl Components {
    pub fn new(
        compiler: Compiler,
        cache_dir: Option<&Path>,
        metrics: Arc<Metrics>,
    ) -> wasmtime::Result<Arc<Self>> {
        let mut linker = Linker::new(&compiler.engine);
        super::wasi::add_to_linker(&mut linker)?;
        glue::add_to_linker(&mut linker, |sandbox: &mut Sandbox| &mut sandbox.storage)?;
        super::add_keyvalue_to_linker(&mut linker, |sandbox| &mut sandbox.keyvalue)?;
        platform::add_to_linker(&mut linker)?;
        let ready = moka::future::Cache::builder()
            .max_capacity(CACHE_KIB)
            .weigher(|_, (_, kib): &(Guest, u32)| *kib)
            // The default policy may turn a newcomer away, and it would be compiled on every call.
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .build();
        Ok(Arc::new(Self {
            linker,
            ready,
            refused: moka::sync::Cache::builder()
                .max_capacity(REFUSALS)
                .time_to_live(REMEMBER_REFUSAL)
                .build(),
            disk: cache_dir.map(|dir| DiskCache::new(dir, &compiler.engine)),
            compiler,
            compilers: Arc::new(Semaphore::new(PARALLEL_COMPILATIONS)),
            tenants: Shares::new(1),
            metrics,
        }))
    }

    /// Callers that want the same component share one compilation, which outlives any of them.
    pub async fn get<F>(
        self: &Arc<Self>,
        tenant: Uuid,
        digest: &str,
        fetch: impl FnOnce() -> F,
    ) -> Result<Guest>
    where
        F: Future<Output = Result<Bytes>> + Send + 'static,
    {
        if let Some((guest, _)) = self.ready.get(digest).await {
            return Ok(guest);
        }
        if let Some(refusal) = self.refused.get(digest) {
            return Err(refusal);
        }
        let (this, digest, fetch) = (self.clone(), digest.to_owned(), fetch());
        let task = tokio::spawn(async move {
            let prepare = async {
                this.prepare(tenant, &digest, fetch).await.inspect_err(|error| {
                    if error.code() == ErrorCode::ValidationFailed {
                        this.refused.insert(digest.clone(), error.clone());
                    }
                })
            };
            this.ready.try_get_with_by_ref(&digest, prepare).await
        });
        Ok(task.await.map_err(compiler_failed)?.map_err(Arc::unwrap_or_clone)?.0)
    }

    async fn prepare(
        self: &Arc<Self>,
        tenant: Uuid,
        digest: &str,
        fetch: impl Future<Output = Result<Bytes>>,
    ) -> Result<(Guest, u32)> {
        let _own_turn = self.tenants.of(tenant).acquire_owned().await;
        self.metrics.compilations.inc();
        // What is on disk does not wait for a compiler, which other tenants may be keeping busy.
        let (this, name) = (self.clone(), digest.to_owned());
        let kept =
            in_background("loader", move || this.link(&this.disk.as_ref()?.read(&name)?).ok());
        if let Some(linked) = kept.await.map_err(compiler_failed)? {
            return Ok(linked);
        }
        let turn = self.compilers.clone().acquire_owned().await.map_err(compiler_failed)?;
        let code = self.compiler.compile(fetch.await?, turn).await?;
        let (this, name) = (self.clone(), digest.to_owned());
        let linked = in_background("loader", move || {
            let linked = this.link(&code).map_err(|why| refusal(&why))?;
            if let Some(disk) = &this.disk {
                disk.write(&name, &code);
            }
            Ok(linked)
        });
        linked.await.map_err(compiler_failed)?
    }

    /// Returns the guest with the size of its code, in KiB.
    fn link(&self, code: &MachineCode) -> Result<(Guest, u32), String> {
        let engine = self.linker.engine();
        let component = code.load(engine)?;
        let explain =
            |otherwise| features::explain_newer_wasi(engine, &component).unwrap_or(otherwise);
        let linked = self.linker.instantiate_pre(&component).map_err(|error| {
            explain(format!(
                "{error:#}; this host provides WASI 0.2, wasi:http, wasi:keyvalue, alga:storage \
                 and alga:extension"
            ))
        })?;
        let guest = ExtensionPre::new(linked.clone()).map(Guest::Handler).or_else(|error| {
            let other = ProxyPre::new(linked.clone()).map(Guest::Http);
            other.or_else(|_| RunnerPre::new(linked).map(Guest::Platform)).map_err(|_| {
                explain(format!(
                    "it must export alga:storage/handler or wasi:http/incoming-handler, or be of \
                     the world alga:extension/runner: {error:#}"
                ))
            })
        })?;
        Ok((guest, (code.0.len() >> 10) as u32))
    }
}
