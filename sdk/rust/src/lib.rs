//! Typed access to `alga:storage` for WebAssembly extensions.
//!
//! A [`Namespace`] reads and writes values of one type, an [`Index`] finds them by their
//! fields, a [`Transaction`] changes several records at once, and [`export_handler!`] makes a
//! function the extension's entry point. [`fetch`] calls the services that the manifest allows,
//! and a [`Queue`] takes work for later.

mod error;
pub mod fetch;
mod files;
mod history;
pub mod http;
mod index;
mod jobs;
mod json;
mod namespace;
#[cfg(not(target_arch = "wasm32"))]
mod native;
mod range;
mod rewrite;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
mod totals;
mod transaction;

pub use bindings::alga::storage::feed::{Change, ChangeKind, ChangePage};
pub use bindings::alga::storage::quota::{InstallUsage, NamespaceUsage};
pub use bindings::alga::storage::ranges::Removal;
pub use bindings::alga::storage::types::{ErrorCode, Receipt};
pub use error::{Error, Failure, Quota, Result, Violation};
pub use files::{FileInfo, FileOptions, Files, Reader, Upload};
pub use history::{Revision, RevisionPage};
pub use index::{Index, Matches, QueryOptions, QueryPage};
pub use jobs::{Job, JobError, JobInfo, JobOptions, JobState, Queue, cancel_job, get_job};
pub use namespace::{Changed, Entry, Increment, Item, ListOptions, Namespace, Page, Scan, Write};
pub use range::RangeOptions;
pub use rewrite::Upgrade;
pub use totals::{Group, GroupPage, TotalsOptions};
pub use transaction::{Outcome, Transaction};

/// The WIT package as wit-bindgen renders it, with values as JSON text.
pub mod bindings {
    pub use crate::generated::*;
    // Outside a guest, the same functions call the host that `alga-host test` has started.
    #[cfg(not(target_arch = "wasm32"))]
    pub use crate::native::alga;
}

mod generated {
    wit_bindgen::generate!({
        path: "wit",
        pub_export_macro: true,
        additional_derives: [PartialEq, Eq, serde::Serialize, serde::Deserialize],
        additional_type_attributes: {
            "alga:storage/types@1.0.0/error-code": [#[serde(rename_all = "SCREAMING_SNAKE_CASE")]],
            "alga:storage/types@1.0.0/receipt": [#[serde(rename_all(serialize = "camelCase"))]],
            "alga:storage/quota@1.0.0/namespace-usage": [#[serde(rename_all(serialize = "camelCase"))]],
            "alga:storage/quota@1.0.0/install-usage": [#[serde(rename_all(serialize = "camelCase"))]],
            "alga:storage/feed@1.0.0/change-kind": [#[serde(rename_all(serialize = "camelCase"))]],
            "alga:storage/feed@1.0.0/change-page": [#[serde(rename_all(serialize = "camelCase"))]],
        },
    });
}

/// How much the install stores, and how much it may.
pub fn usage() -> Result<InstallUsage> {
    Ok(bindings::alga::storage::quota::usage()?)
}

/// Exports a `fn(Request) -> Result<Response>` as the extension's handler.
/// An error is answered with [`http::Response::error`].
#[macro_export]
macro_rules! export_handler {
    ($function:path) => {
        const _: () = {
            struct Extension;
            // Outside a guest nothing exports it, and the handler would count as unused.
            #[allow(dead_code)]
            impl $crate::bindings::exports::alga::storage::handler::Guest for Extension {
                fn handle(request: $crate::http::Request) -> $crate::http::Response {
                    $function(request).unwrap_or_else(|error| $crate::http::Response::error(&error))
                }
            }
            // A native linker refuses the names of a component's exports.
            #[cfg(target_arch = "wasm32")]
    $crate::bindings::export!(Extension with_types_in $crate::bindings);
        };
    };
}
