//! The capability in someone else's `Linker` and `Store`.

use crate::support::*;
use alga_host::Storage;
use wasmtime::{
    Engine, Store,
    component::{Component, Linker, ResourceTable},
};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

wasmtime::component::bindgen!({
    inline: "package test:embedder; world caller { export alga:storage/handler@1.0.0; }",
    path: "wit",
    exports: { default: async },
});
use exports::alga::storage::handler::{Context, Request};

struct State {
    wasi: WasiCtx,
    table: ResourceTable,
    storage: Storage,
}

impl WasiView for State {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

#[tokio::test]
async fn an_embedder_adds_storage_to_its_own_linker() -> anyhow::Result<()> {
    let (ext, engine) = (Ext::new(&Db::sqlite(), Door::Library).await, Engine::default());
    let mut linker = Linker::<State>::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    alga_host::add_to_linker(&mut linker, |state| &mut state.storage)?;
    let storage = ext.host.storage(ext.id, "their-request").await?;
    let mut store = Store::new(
        &engine,
        State { wasi: WasiCtx::builder().build(), table: ResourceTable::new(), storage },
    );
    let guest =
        Caller::instantiate_async(&mut store, &Component::new(&engine, guest("probe"))?, &linker)
            .await?;

    for (namespace, said) in [("data", "\"revision\":1"), ("readonly", "UNAUTHORIZED")] {
        let context = Context {
            tenant_id: String::new(),
            install_id: String::new(),
            request_id: String::new(),
        };
        let body = json!({"operation": "put", "namespace": namespace, "key": "k", "value": 7})
            .to_string()
            .into();
        let request = Request {
            context,
            method: "POST".into(),
            path: "/call".into(),
            headers: Vec::new(),
            body,
        };
        mentions(
            String::from_utf8(
                guest.alga_storage_handler().call_handle(&mut store, &request).await?.body,
            )?,
            &[said],
        );
    }
    assert_eq!(ext.get("k").await["value"], 7);
    mentions(ext.cli("audit ID --key k").await, &["their-request"]);
    Ok(())
}
