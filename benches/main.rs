//! The benchmark: `make bench`, or `make bench ONLY="postgres growth"`.
//!
//! Our side and the baseline take many short turns, and each ratio is the median over those pairs.

#[allow(dead_code, unused_imports, unused_macros)]
#[path = "../tests/support/mod.rs"]
mod support;

mod calls;
mod files;
mod growth;
mod history;
mod indexes;
mod invocations;
mod jobs;
mod keyvalue;
mod measure;
mod moves;
mod neighbours;
mod pgbench;
mod secrets;

use support::{
    Backend, Db,
    cluster::{Cluster, has_citus},
};

/// The same as the program's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USUAL: &[&str] =
    &["postgres", "citus", "sqlite", "invoke", "languages", "jobs", "neighbours"];
const ON_REQUEST: &[&str] = &[
    "operations",
    "citus-operations",
    "distance",
    "secrets",
    "history",
    "files",
    "totals",
    "keyvalue",
    "http",
    "growth",
    "indexes",
    "citus-indexes",
    "moves",
    "installs",
    "idle-jobs",
];

#[tokio::main]
async fn main() {
    let mut wanted: Vec<String> =
        std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    if wanted.is_empty() {
        wanted = USUAL.iter().map(ToString::to_string).collect();
    }
    for section in wanted {
        let section = section.as_str();
        let known = [USUAL, ON_REQUEST].concat();
        assert!(known.contains(&section), "{section} is none of {known:?}");
        let on_citus = section.starts_with("citus");
        if on_citus && !has_citus() {
            println!("Citus is not installed, so it is left out.");
            continue;
        }
        // A new server for each section, so that none inherits another's dead rows.
        let (kind, backend) =
            if on_citus { ("citus", Backend::Citus) } else { ("postgres", Backend::Postgres) };
        let cluster = Cluster::start(kind);
        let db = Db::at(backend, cluster.url(0, "postgres"));
        println!("\n## {section}");
        match section {
            "postgres" | "citus" => calls::against_pgbench(&db).await,
            "operations" | "citus-operations" => calls::against_put(&db).await,
            "distance" => calls::at_a_distance(&db).await,
            "sqlite" => calls::against_deno(&Db::sqlite()).await,
            "secrets" => secrets::against_plain(&[db.clone(), Db::sqlite()]).await,
            "files" => files::run(&db).await,
            "totals" => files::totals(&[db.clone(), Db::sqlite()]).await,
            "history" => history::run(&[db.clone(), Db::sqlite()]).await,
            "keyvalue" => keyvalue::against_storage(&[db.clone(), Db::sqlite()]).await,
            "invoke" => invocations::against_bare_wasmtime(&db).await,
            "http" => invocations::against_wasmtime_serve(&db).await,
            "languages" => invocations::by_language(&db).await,
            "growth" => growth::run(&[db.clone(), Db::sqlite()]).await,
            "indexes" => {
                indexes::run(&db).await;
                indexes::run(&Db::sqlite()).await;
            }
            "citus-indexes" => indexes::run(&db).await,
            "jobs" => jobs::run(&db).await,
            "idle-jobs" => jobs::idle(&db).await,
            "moves" => moves::there_and_back(&db).await,
            "installs" => neighbours::many_installs(&db).await,
            _ => neighbours::quiet_tenant(&db).await,
        }
    }
}
