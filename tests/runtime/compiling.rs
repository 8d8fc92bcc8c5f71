//! The limits on compiling, and components that use what the host lacks.

use super::sandbox::handwritten;
use crate::support::{server::send, *};
use alga_host::{Config, Host};

/// A small component whose cost to compile grows with the square of `size`: the compiler follows
/// each local back through every branch.
fn costly(size: usize) -> Folder {
    let locals = "i32 ".repeat(size);
    let branches = "(block (br_if 0 (local.get 0)))".repeat(size);
    let reads: String = (1..=size).map(|n| format!("(drop (local.get {n}))")).collect();
    let function = format!("(func (param i32) (local {locals}) {branches} {reads})");
    Folder::standard(Some(&handwritten(&function)))
}

#[tokio::test]
async fn a_component_over_a_limit_is_refused() {
    let (db, folder) = (Db::sqlite(), costly(20_000));
    db.ok("tenant create t").await;
    let limits = [
        ("--compile-seconds 1 --compile-memory-mb 8192", "too long to compile: the limit is 1 s"),
        ("--compile-memory-mb 64", "too much memory to compile: the limit is 64 MiB"),
    ];
    for (flags, words) in limits {
        for verb in [format!("check {folder}"), format!("install {folder} --tenant t")] {
            let answer = db.cli(&format!("{verb} {flags}")).await;
            mentions(&answer, &["main.wasm", words]);
            invalid(answer, "entry");
        }
    }
    assert_eq!(db.ok("installs").await["installs"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_outlives_a_component_over_its_limit() {
    let db = Db::sqlite();
    let heavy = Ext::of(&db, Door::Guest, &costly(4000)).await;
    let light = heavy.neighbour(&Folder::standard(Some(&handwritten("")))).await;
    // Each of the compiler's threads has a stack, so their number must not depend on the machine.
    let settings =
        [("ALGA_COMPILE_MEMORY_MB", "64"), ("ALGA_CACHE_DIR", "cache"), ("RAYON_NUM_THREADS", "2")];
    let server = Server::from(&db, Server::command(&db).envs(settings)).await;
    for _ in 0..3 {
        let (status, answer) = send(server.invoke(heavy.id, "/", "")).await;
        assert_eq!(status, 500);
        mentions(answer, &["cannot be loaded", "too much memory"]);
    }
    assert_eq!(server.metric("alga_compilations_total").await, 1.0);
    assert_eq!(send(server.invoke(light.id, "/", "")).await.0, 200);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedder_compiles_with_or_without_the_executable() {
    let (db, light) = (Db::sqlite(), Folder::standard(Some(&handwritten(""))));
    let tenant = db.host().await.create_tenant("t").await.unwrap();
    let open = async |change: fn(&mut Config)| {
        let mut config = Config::new(&db.url);
        change(&mut config);
        Host::open(config).await.unwrap()
    };
    let apart = open(|config| {
        (config.compiler, config.compile_memory_bytes) = (Some(BINARY.into()), 512 << 20);
    })
    .await;
    for host in [&apart, &open(|_| {}).await] {
        let id = host.install(tenant, light.path()).await.unwrap();
        assert_eq!(host.invoke(id, Default::default()).await.unwrap().status(), 200);
    }
    let refusal = async |host: Host, folder: Folder| {
        format!("{:?}", host.install(tenant, folder.path()).await.unwrap_err())
    };
    mentions(refusal(apart, costly(20_000)).await, &["512 MiB"]);
    let missing = open(|config| config.compiler = Some("no/such/program".into())).await;
    mentions(refusal(missing, light).await, &["no/such/program"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_embedder_that_names_no_compiler_has_the_limits_too() {
    let (db, folder) = (Db::sqlite(), costly(4000));
    let mut config = Config::new(&db.url);
    config.compile_memory_bytes = 64 << 20;
    let host = Host::open(config).await.unwrap();
    let tenant = host.create_tenant("t").await.unwrap();
    let refusal = host.install(tenant, folder.path()).await.unwrap_err();
    mentions(format!("{refusal:?}"), &["too much memory to compile: the limit is 64 MiB"]);
}

#[tokio::test]
async fn a_feature_that_the_host_lacks_is_named() {
    let component = |text: &str| wat::parse_str(format!("(component {text})")).unwrap();
    let cases = [
        (handwritten("(tag $e) (func (try_table (throw $e)))"), "exception handling"),
        (handwritten("(func try nop catch_all end)"), "exception handling"),
        (handwritten("(type $s (struct)) (func (drop (struct.new $s)))"), "garbage collection"),
        (handwritten("(global i31ref (ref.i31 (i32.const 1)))"), "garbage collection"),
        (handwritten("(table 1 externref)"), "externref"),
        (handwritten("(memory 1 1 shared)"), "threads"),
        (handwritten("(func (drop (i32.atomic.load (i32.const 0))))"), "threads"),
        (handwritten("(memory i64 1)"), "64-bit"),
        (component("(type (stream u8))"), "WASI 0.3"),
        (
            component(
                r#"(import "wasi:http/client@0.3.0" (instance (export "send" (func async))))"#,
            ),
            "WASI 0.3",
        ),
        (
            component(
                r#"(import "wasi:random/random@0.3.0" (instance (export "get-random-u64" (func (result u64)))))"#,
            ),
            "WASI 0.3",
        ),
    ];
    let db = Db::sqlite();
    for (wasm, feature) in cases {
        let folder = Folder::standard(Some(&wasm));
        let answer = db.cli(&format!("check {folder}")).await;
        mentions(&answer, &["main.wasm", feature, "this host does not support"]);
        invalid(answer, "entry");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn first_calls_share_one_compilation() {
    let db = Db::sqlite();
    let ext = Ext::of(&db, Door::Guest, &costly(1000)).await;
    let server = Server::from(&db, Server::command(&db).env("ALGA_CACHE_DIR", "cache")).await;
    let statuses = together(10, async |_| send(server.invoke(ext.id, "/", "")).await.0).await;
    assert_eq!(statuses, [200; 10]);
    assert_eq!(server.metric("alga_compilations_total").await, 1.0);
}
