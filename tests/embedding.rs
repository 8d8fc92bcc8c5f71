//! The capability in someone else's `Linker` and `Store`.

use crate::support::*;
use alga_host::{KeyValue, Storage};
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
    keyvalue: KeyValue,
}

impl State {
    fn new(storage: Storage) -> Self {
        let keyvalue = KeyValue::new(storage.clone());
        Self { wasi: WasiCtx::builder().build(), table: ResourceTable::new(), storage, keyvalue }
    }
}

fn request(body: Value) -> Request {
    let context =
        Context { tenant_id: String::new(), install_id: String::new(), request_id: String::new() };
    let body = body.to_string().into();
    Request { context, method: "POST".into(), path: "/call".into(), headers: Vec::new(), body }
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
    let mut store = Store::new(&engine, State::new(storage));
    let guest =
        Caller::instantiate_async(&mut store, &Component::new(&engine, guest("probe"))?, &linker)
            .await?;

    for (namespace, said) in [("data", "\"revision\":1"), ("readonly", "UNAUTHORIZED")] {
        let request =
            request(json!({"operation": "put", "namespace": namespace, "key": "k", "value": 7}));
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

#[tokio::test]
async fn an_embedder_adds_keyvalue_beside_it() -> anyhow::Result<()> {
    let (ext, engine) = (Ext::new(&Db::sqlite(), Door::Library).await, Engine::default());
    let mut linker = Linker::<State>::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    alga_host::add_to_linker(&mut linker, |state| &mut state.storage)?;
    alga_host::add_keyvalue_to_linker(&mut linker, |state| &mut state.keyvalue)?;
    let mut store =
        Store::new(&engine, State::new(ext.host.storage(ext.id, "their-request").await?));
    let component = Component::new(&engine, guest("load_keyvalue"))?;
    let guest = Caller::instantiate_async(&mut store, &component, &linker).await?;
    let job = request(json!({"call": "put", "count": 1, "keys": 1}));
    guest.alga_storage_handler().call_handle(&mut store, &job).await?;
    assert_eq!(ext.get("1000000").await["value"]["n"], 0);
    mentions(ext.cli("audit ID --key 1000000").await, &["their-request"]);
    Ok(())
}
