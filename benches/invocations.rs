//! What it costs to run a guest at all.

use crate::{
    measure::*,
    support::{projects, server::RUNNER_TOKEN, *},
};
use std::process::{Command, Stdio};
use wasmtime::{
    Config, Enabled, Engine, PoolingAllocationConfig, Store,
    component::{Component, Linker, ResourceTable},
};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

wasmtime::component::bindgen!({ path: "wit", exports: { default: async } });
use exports::alga::storage::handler::{Context, Request};

struct Bare(WasiCtx, ResourceTable);

impl WasiView for Bare {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.0, table: &mut self.1 }
    }
}

async fn install(db: &Db, name: &str) -> Ext {
    Ext::of(db, Door::Guest, &Folder::new(json!([]), Some(&guest(name)))).await
}

async fn invocations(ext: &Ext) -> Sample {
    repeat(async || drop(ext.invoke("/noop", "").await.unwrap())).await
}

pub async fn against_bare_wasmtime(db: &Db) {
    // The baseline gets the pool that the host has, which is wasmtime at its fastest.
    let mut pool = PoolingAllocationConfig::new();
    pool.linear_memory_keep_resident(256 << 10)
        .table_keep_resident(256 << 10)
        .pagemap_scan(Enabled::Auto);
    let engine = Engine::new(Config::new().allocation_strategy(pool)).unwrap();
    let mut linker = Linker::<Bare>::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker).unwrap();
    let linked =
        linker.instantiate_pre(&Component::new(&engine, guest("nothing")).unwrap()).unwrap();
    let (guest, ext) = (ExtensionPre::new(linked).unwrap(), install(db, "nothing").await);
    let context = Context {
        tenant_id: ext.tenant.to_string(),
        install_id: ext.id.to_string(),
        request_id: ext.id.to_string(),
    };
    let request = Request {
        context,
        method: "POST".into(),
        path: "/noop".into(),
        headers: Vec::new(),
        body: Vec::new(),
    };
    let bare = async || {
        let mut store = Store::new(&engine, Bare(WasiCtx::builder().build(), ResourceTable::new()));
        let instance = guest.instantiate_async(&mut store).await.unwrap();
        instance.alga_storage_handler().call_handle(&mut store, &request).await.unwrap();
    };
    let sides = interleaved(async || invocations(&ext).await, async || repeat(&bare).await).await;
    rate_heading("Bare wasmtime");
    rate_row("a Rust guest that does nothing", sides, Some(0.67));
}

pub async fn against_wasmtime_serve(db: &Db) {
    let (ext, server) = (install(db, "hello_http").await, Server::start(db, "").await);
    let address =
        std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let mut theirs = tokio::process::Command::new(repo("target/tools/wasmtime"));
    theirs
        .args(["serve", "-S", "cli", "--addr", &address])
        .arg(repo("target/guests/wasm32-wasip2/release/hello_http.wasm"));
    let _theirs = theirs.stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    eventually("wasmtime listens", async || tokio::net::TcpStream::connect(&address).await.is_ok())
        .await;
    let ours = format!("http://{}/api/ext/{}/", server.address, ext.id);
    rate_heading("wasmtime serve");
    for connections in [1, 32] {
        let samples = interleaved(
            async || wrk(&ours, connections),
            async || wrk(&format!("http://{address}/"), connections),
        )
        .await;
        rate_row(&format!("{connections} at once"), samples, Some(0.9));
    }
}

fn wrk(url: &str, connections: usize) -> Sample {
    let flags = format!("-t1 -c{connections} -d1 --latency -Hx-runner-auth: {RUNNER_TOKEN}");
    let report = run(Command::new("wrk").args(flags.splitn(5, ' ')).arg(url));
    assert!(!report.contains("Non-2xx") && !report.contains("Socket errors"), "{report}");
    let field = |label: &str| {
        report.lines().find_map(|line| line.trim().strip_prefix(label)).unwrap().trim()
    };
    let micros = |text: &str| {
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap());
        number.parse::<f64>().unwrap()
            * [("us", 1.0), ("ms", 1e3), ("s", 1e6)].iter().find(|it| it.0 == unit).unwrap().1
    };
    Sample {
        rate: field("Requests/sec:").parse().unwrap(),
        median_us: micros(field("50%")),
        p99_us: micros(field("99%")),
    }
}

pub async fn by_language(db: &Db) {
    heading(&format!(
        "Guest on its SDK, doing nothing | Component MB | Invocations {SIDE_COLUMNS}"
    ));
    for language in projects::LANGUAGES {
        let project = projects::Project::new(language, "timed");
        project.become_scenario(language);
        let ext = Ext::at(db, Door::Guest, project.path()).await;
        let megabytes = project.path().join("main.wasm").metadata().unwrap().len() as f64 / 1e6;
        let mut sample = Side::default();
        invocations(&ext).await;
        for _ in 0..rounds() {
            sample.run(invocations(&ext)).await;
        }
        println!("| {language} | {megabytes:.1} | {sample} |");
    }
}
