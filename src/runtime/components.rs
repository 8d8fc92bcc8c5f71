//! Compiled components, one for each content hash.

use super::{
    exchange::Guest,
    glue::{self, bindings::ExtensionPre},
    sandbox::Sandbox,
    scheduler::spawn_background,
};
use crate::{
    metrics::Metrics,
    model::{Error, Result, text::clipped},
    sync::Shares,
};
use bytes::Bytes;
use std::sync::Arc;
use tokio::sync::{Semaphore, oneshot};
use uuid::Uuid;
use wasmtime::{
    Engine,
    component::{Component, Linker},
};
use wasmtime_wasi_http::p2::bindings::ProxyPre;

/// Of machine code: about 30 JavaScript guests, or thousands written in Rust.
const CACHE_KIB: u64 = 1 << 20;
/// Each compilation uses every core already. Two keep a small one from waiting behind a large one.
const PARALLEL_COMPILATIONS: usize = 2;

pub struct Components {
    linker: Linker<Sandbox>,
    ready: moka::future::Cache<String, (Guest, u32)>,
    compilers: Semaphore,
    /// A tenant gets one compiler at a time.
    tenants: Shares,
    metrics: Arc<Metrics>,
}

impl Components {
    pub fn new(engine: &Engine, metrics: Arc<Metrics>) -> wasmtime::Result<Arc<Self>> {
        let mut linker = Linker::new(engine);
        super::wasi::add_to_linker(&mut linker)?;
        glue::add_to_linker(&mut linker, |sandbox: &mut Sandbox| &mut sandbox.storage)?;
        let ready = moka::future::Cache::builder()
            .max_capacity(CACHE_KIB)
            .weigher(|_, (_, kib): &(Guest, u32)| *kib)
            // The default policy may turn a newcomer away, and it would be compiled on every call.
            .eviction_policy(moka::policy::EvictionPolicy::lru())
            .build();
        Ok(Arc::new(Self {
            linker,
            ready,
            compilers: Semaphore::new(PARALLEL_COMPILATIONS),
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
        let (this, digest, fetch) = (self.clone(), digest.to_owned(), fetch());
        let task = tokio::spawn(async move {
            this.ready.try_get_with(digest, this.compile(tenant, fetch)).await
        });
        Ok(task.await.map_err(compiler_failed)?.map_err(Arc::unwrap_or_clone)?.0)
    }

    async fn compile(
        self: &Arc<Self>,
        tenant: Uuid,
        fetch: impl Future<Output = Result<Bytes>>,
    ) -> Result<(Guest, u32)> {
        let _own_turn = self.tenants.of(tenant).acquire_owned().await;
        let _turn = self.compilers.acquire().await;
        let (wasm, this) = (fetch.await?, self.clone());
        let (done, compiled) = oneshot::channel();
        spawn_background("compiler", move || drop(done.send(this.link(&wasm))))
            .map_err(compiler_failed)?;
        self.metrics.compilations.inc();
        let compiled = compiled.await.map_err(compiler_failed)?;
        compiled.map_err(|why| Error::invalid("entry", clipped(&why, 1000)))
    }

    fn link(&self, wasm: &[u8]) -> Result<(Guest, u32), String> {
        if !wasm.starts_with(b"\0asm") {
            return Err("it is not WebAssembly: it does not start with \\0asm".into());
        }
        if wasm.starts_with(b"\0asm\x01\0\0\0") {
            return Err(
                "it is a core module, not a component; build for the wasm32-wasip2 target, \
                        or wrap it with `wasm-tools component new`"
                    .into(),
            );
        }
        let component = Component::from_binary(self.linker.engine(), wasm)
            .map_err(|error| format!("it is not a component that this host can run: {error:#}"))?;
        let image = component.image_range();
        let kib = ((image.end as usize - image.start as usize) >> 10) as u32;
        let linked = self.linker.instantiate_pre(&component).map_err(|error| {
            format!("{error:#}; this host provides WASI 0.2, wasi:http and alga:storage")
        })?;
        let guest = ExtensionPre::new(linked.clone()).map(Guest::Handler).or_else(|error| {
            ProxyPre::new(linked).map(Guest::Http).map_err(|_| {
                format!(
                    "it must export alga:storage/handler or wasi:http/incoming-handler: {error:#}"
                )
            })
        })?;
        Ok((guest, kib))
    }
}

fn compiler_failed(cause: impl std::fmt::Display) -> Error {
    Error::internal("the compiler failed").caused_by(cause)
}
