//! A WebAssembly component host that gives extensions durable, tenant-scoped storage.
//!
//! [`Host::admin`] has the commands of the command line: installs, upgrades, quotas, tokens and the rest.
//!
//! [`Host::invoke`] runs guests in this crate's own sandbox. An embedder with its own wasmtime
//! `Linker` and `Store` takes only the capability, with [`add_to_linker`]:
//!
//! ```
//! use alga_host::{Config, Host, Storage};
//! use wasmtime::{Engine, Store, component::Linker};
//!
//! struct State {
//!     storage: Storage,
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> anyhow::Result<()> {
//! # let dir = tempfile::tempdir()?;
//! # let (url, extension) = (format!("sqlite://{}/alga.db", dir.path().display()), dir.path());
//! # std::fs::write(extension.join("manifest.json"), r#"{"name": "notes", "version": "1",
//! #     "capabilities": {"alga.storage": {"namespaces": [{"name": "notes"}]}}}"#)?;
//! let host = Host::open(Config::new(url)).await?;
//! let tenant = host.create_tenant("acme").await?;
//! let install = host.install(tenant, extension).await?;
//!
//! let engine = Engine::default();
//! let mut linker = Linker::<State>::new(&engine);
//! alga_host::add_to_linker(&mut linker, |state| &mut state.storage)?;
//!
//! // Whatever is instantiated in this store reaches this install's records, and no others.
//! let store = Store::new(&engine, State { storage: host.storage(install, "request-1").await? });
//!
//! // The host can use the same handle, under the same grants and quotas.
//! let put = r#"{"operation": "put", "namespace": "notes", "key": "hello", "value": [1, 2]}"#;
//! let receipt = store.data().storage.call(put).await?;
//! assert!(receipt.is_some_and(|json| json.contains(r#""revision":1"#)));
//! # Ok(())
//! # }
//! ```
//!
//! [`add_keyvalue_to_linker`] does the same for guests that use `wasi:keyvalue`. The module
//! [`typed`] has the storage calls with Rust values in place of JSON text.

#![deny(unsafe_code)]
#![warn(missing_docs)]

#[macro_use(apply)]
extern crate macro_rules_attribute;

// From the inside out: each module imports only those in the groups above it.
mod model;

mod metrics;
mod sync;

mod backend;

mod installs;

mod storage;

mod runtime;

pub mod admin;

mod host;

mod http;

mod cli;

#[doc(hidden)]
pub use crate::cli::main as run_command_line;
pub use crate::host::{Config, Host};
pub use crate::model::{Error, ErrorCode, Result};
pub use crate::runtime::{KeyValue, add_keyvalue_to_linker, add_to_linker};
pub use crate::storage::{Storage, typed};
