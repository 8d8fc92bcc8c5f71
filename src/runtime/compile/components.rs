//! Compiled components, one for each content hash.

use super::compiler::{Compiler, compiler_failed, refusal};
use super::split::{self, Halves};
use super::{disk_cache::DiskCache, features, machine_code::MachineCode};
use crate::model::{Error, ErrorCode, Result};
use crate::runtime::glue::{self, bindings::ExtensionPre};
use crate::runtime::platform::{self, RunnerPre};
use crate::runtime::{Settings, exchange::Guest};
use crate::runtime::{instance::sandbox::Sandbox, sharing::background::in_background};
use crate::{installs::Wasm, metrics::Metrics, sync::Shares};
use bytes::Bytes;
use parking_lot::Mutex;
use std::{borrow::Cow, sync::Arc, time::Duration};
use tokio::sync::Semaphore;
use uuid::Uuid;
use wasmtime::Module;
use wasmtime::component::{Component, Linker};
use wasmtime_wasi_http::p2::bindings::ProxyPre;

/// Of machine code: about 30 JavaScript guests, or thousands written in Rust.
const CACHE_KIB: u64 = 1 << 20;
/// An author needs only the last build, and each edit makes another.
const DEVELOPING_CACHE_KIB: u64 = 256 << 10;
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
    developing: bool,
    /// The code of the last component that was [split], with its digest.
    last_code: Mutex<Option<(String, Component)>>,
}

/// A component that is ready to run.
struct Linked {
    guest: Guest,
    component: Component,
    /// The size of its machine code.
    kib: u32,
}

impl Components {
    pub fn new(
        compiler: Compiler,
        settings: &Settings,
        metrics: Arc<Metrics>,
    ) -> wasmtime::Result<Arc<Self>> {
        let mut linker = Linker::new(&compiler.engine);
        crate::runtime::instance::wasi::add_to_linker(&mut linker)?;
        glue::add_to_linker(&mut linker, |sandbox: &mut Sandbox| &mut sandbox.storage)?;
        crate::runtime::add_keyvalue_to_linker(&mut linker, |sandbox| &mut sandbox.keyvalue)?;
        platform::add_to_linker(&mut linker)?;
        let ready = moka::future::Cache::builder()
            .max_capacity(if settings.developing { DEVELOPING_CACHE_KIB } else { CACHE_KIB })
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
            disk: settings.cache_dir.as_ref().map(|dir| DiskCache::new(dir, &compiler.engine)),
            compiler,
            compilers: Arc::new(Semaphore::new(PARALLEL_COMPILATIONS)),
            tenants: Shares::new(1),
            metrics,
            developing: settings.developing,
            last_code: Mutex::default(),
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
        let linked = if self.developing {
            let wasm = fetch.await?;
            if let Some(prepared) = self.prepare_halves(wasm.clone()).await {
                return Ok(prepared);
            }
            self.read_or_compile(digest, async { Ok(wasm) }, None).await?
        } else {
            self.read_or_compile(digest, fetch, None).await?
        };
        Ok((linked.guest, linked.kib))
    }

    /// Compiles the code only if it has changed. After any failure the caller compiles the component
    /// whole, so that a refusal is the one that `install` would give.
    async fn prepare_halves(self: &Arc<Self>, wasm: Bytes) -> Option<(Guest, u32)> {
        let engine = self.linker.engine().clone();
        let halves = in_background("loader", move || {
            let Halves { code, memory } = split::split(&wasm)?;
            // This module is of our own making, and has one small function.
            let module = Module::from_binary(&engine, &memory).ok()?;
            Some((Wasm::new(code), module, (memory.len() >> 10) as u32))
        });
        let (Wasm { digest, bytes }, memory, memory_kib) = halves.await.ok()??;
        let last = self.last_code.lock().clone().filter(|(last, _)| *last == digest);
        if let Some((_, component)) = last {
            return Some((self.link(&component, Some(&memory)).ok()?, memory_kib));
        }
        let linked = self.read_or_compile(&digest, async { Ok(bytes) }, Some(memory)).await.ok()?;
        *self.last_code.lock() = Some((digest, linked.component));
        Some((linked.guest, linked.kib + memory_kib))
    }

    async fn read_or_compile(
        self: &Arc<Self>,
        digest: &str,
        fetch: impl Future<Output = Result<Bytes>>,
        memory: Option<Module>,
    ) -> Result<Linked> {
        // What is on disk does not wait for a compiler, which other tenants may be keeping busy.
        let (this, name, contents) = (self.clone(), digest.to_owned(), memory.clone());
        let kept = in_background("loader", move || {
            this.load(&this.disk.as_ref()?.read(&name)?, contents.as_ref()).ok()
        });
        if let Some(linked) = kept.await.map_err(compiler_failed)? {
            return Ok(linked);
        }
        let turn = self.compilers.clone().acquire_owned().await.map_err(compiler_failed)?;
        let code = self.compiler.compile(fetch.await?).await?;
        drop(turn);
        let (this, name) = (self.clone(), digest.to_owned());
        let linked = in_background("loader", move || {
            let linked = this.load(&code, memory.as_ref()).map_err(|why| refusal(&why))?;
            if let Some(disk) = &this.disk {
                disk.write(&name, &code);
            }
            Ok(linked)
        });
        linked.await.map_err(compiler_failed)?
    }

    fn load(&self, code: &MachineCode, memory: Option<&Module>) -> Result<Linked, String> {
        let component = code.load(self.linker.engine())?;
        let guest = self.link(&component, memory)?;
        Ok(Linked { guest, component, kib: (code.0.len() >> 10) as u32 })
    }

    /// `memory` is the other half of a component that was [split].
    fn link(&self, component: &Component, memory: Option<&Module>) -> Result<Guest, String> {
        let (engine, mut linker) = (self.linker.engine(), Cow::Borrowed(&self.linker));
        if let Some(memory) = memory {
            let defined = linker.to_mut().root().module(split::MEMORY_IMPORT, memory);
            defined.map_err(|error| error.to_string())?;
        }
        let explain =
            |otherwise| features::explain_newer_wasi(engine, component).unwrap_or(otherwise);
        let linked = linker.instantiate_pre(component).map_err(|error| {
            explain(format!(
                "{error:#}; this host provides WASI 0.2, wasi:http, wasi:keyvalue, alga:storage \
                 and alga:extension"
            ))
        })?;
        ExtensionPre::new(linked.clone()).map(Guest::Handler).or_else(|error| {
            let other = ProxyPre::new(linked.clone()).map(Guest::Http);
            other.or_else(|_| RunnerPre::new(linked).map(Guest::Platform)).map_err(|_| {
                explain(format!(
                    "it must export alga:storage/handler or wasi:http/incoming-handler, or be of \
                     the world alga:extension/runner: {error:#}"
                ))
            })
        })
    }
}
