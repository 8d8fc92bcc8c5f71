//! Storage calls with Rust values, for a program that embeds the host.
//!
//! They are the calls of [`Storage::call`](crate::Storage::call), under the same grants, schemas,
//! quotas and limits. A value is any type that serde reads and writes. `Box<RawValue>` keeps one
//! exactly as it was written.
//!
//! ```
//! use alga_host::typed::{Listing, Transaction, Write};
//! use serde::{Deserialize, Serialize};
//!
//! #[derive(Serialize, Deserialize)]
//! struct Note {
//!     text: String,
//! }
//!
//! # #[tokio::main]
//! # async fn main() -> anyhow::Result<()> {
//! # let dir = tempfile::tempdir()?;
//! # let url = format!("sqlite://{}/alga.db", dir.path().display());
//! # std::fs::write(dir.path().join("manifest.json"), r#"{"name": "notes", "version": "1",
//! #     "capabilities": {"alga.storage": {"namespaces": [{"name": "notes"}, {"name": "counts"}]}}}"#)?;
//! # let host = alga_host::Host::open(alga_host::Config::new(url)).await?;
//! # let install = host.install(host.create_tenant("acme").await?, dir.path()).await?;
//! let storage = host.storage(install, "request-1").await?;
//! let notes = storage.namespace::<Note>("notes");
//!
//! let receipt = notes.put("first", &Note { text: "hello".into() }).await?;
//!
//! // Both happen, or neither: the note is replaced only if nobody has written it since.
//! let edited = Note { text: "hello again".into() };
//! Transaction::new(&storage)
//!     .write("notes", Write::new("first", &edited).if_revision(receipt.revision))
//!     .increment("counts", "edits", 1)
//!     .commit()
//!     .await?;
//!
//! let page = notes.list(Listing::new().key_prefix("f")).await?;
//! assert_eq!(page.items[0].value.text, "hello again");
//! assert!(notes.get("second").await?.is_none());
//! # Ok(())
//! # }
//! ```
//!
//! # Errors
//!
//! A value that serde cannot write as JSON is [`ValidationFailed`](crate::ErrorCode::ValidationFailed).
//! A stored value that does not fit the type is [`InternalError`](crate::ErrorCode::InternalError),
//! whose details have the `reason` `wrong-type` and the `key`.

mod answers;
mod jobs;
mod namespace;
mod requests;
mod transaction;

pub use super::files::{File, FileOptions, Upload};
pub use super::jobs::{Job, JobState};
pub use super::{ChangeKind, Removal};
pub use crate::model::file::FileInfo;
pub use answers::{
    Change, Changed, Changes, Entry, Group, Matches, NamespaceUsage, Outcome, Page, Receipt,
    Revision, Usage,
};
pub use jobs::NewJob;
pub use namespace::Namespace;
pub use requests::{Increment, KeyRange, Listing, Query, Write};
pub use transaction::Transaction;

use super::Storage;
use crate::model::{Error, Guard, Millis, Result};
use std::time::SystemTime;

impl Storage {
    /// The namespace of this name, whose values are `T`s. Nothing is checked until it is used.
    pub fn namespace<T>(&self, name: impl Into<String>) -> Namespace<T> {
        Namespace::new(self.clone(), name.into())
    }

    /// As [`Self::file`], for the file as it was at a time, in a namespace that keeps history.
    pub async fn file_at(&self, namespace: &str, key: &str, at: SystemTime) -> Result<File> {
        self.file_if(namespace, key, Some(millis_of(at)?), Guard::default()).await
    }

    /// The install's keys and bytes, beside their limits.
    pub async fn usage(&self) -> Result<Usage> {
        Ok(Usage::new(self.install_usage().await?))
    }
}

impl Upload {
    /// Makes the file appear. [`Transaction::file`] does so together with other writes.
    pub async fn commit(self) -> Result<(Receipt, FileInfo)> {
        self.finish().await.map(|(receipt, info)| (Receipt::new(receipt), info))
    }
}

fn millis_of(at: SystemTime) -> Result<Millis> {
    let at = jiff::Timestamp::try_from(at).map_err(|why| Error::invalid("at", why.to_string()))?;
    Ok(Millis(at.as_millisecond()))
}
