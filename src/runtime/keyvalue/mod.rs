//! The door for `wasi:keyvalue`: the handles that both drafts share, and their way into a linker.

mod draft;
mod draft2;
mod either_item;

use crate::model::{Error, Result, limits::MIB};
use crate::storage::{Bucket, NumberedCursors, Storage};
use std::fmt;
use wasmtime::component::{HasSelf, Linker, Resource, ResourceTable, ResourceTableError};

/// A handle for compare-and-swap holds a value, so this bounds the host's memory too.
const HANDLES: usize = 2048;
const DEFAULT_ANSWER_BYTES: usize = 128 * MIB;

/// What `wasi:keyvalue` keeps for one wasmtime `Store`: an install's storage, and the guest's handles.
pub struct KeyValue {
    storage: Storage,
    handles: ResourceTable,
    cursors: NumberedCursors,
    answer_bytes: usize,
}

impl fmt::Debug for KeyValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("KeyValue").field("storage", &self.storage).finish_non_exhaustive()
    }
}

impl KeyValue {
    /// Its buckets are the namespaces of this install.
    pub fn new(storage: Storage) -> Self {
        let (mut handles, cursors) = (ResourceTable::new(), NumberedCursors::default());
        handles.set_max_capacity(HANDLES);
        Self { storage, handles, cursors, answer_bytes: DEFAULT_ANSWER_BYTES }
    }

    /// Bounds the values that one `get-many` returns, which is 128 MiB unless this is called.
    /// A guest has no use for more than its memory holds.
    #[must_use]
    pub fn with_answer_limit(self, bytes: usize) -> Self {
        Self { answer_bytes: bytes, ..self }
    }

    fn hold<T: Send + 'static>(&mut self, held: T) -> Result<Resource<T>> {
        self.handles.push(held).map_err(bad_handle)
    }

    fn bucket(&self, handle: &Resource<Bucket>) -> Result<&Bucket> {
        self.handles.get(handle).map_err(bad_handle)
    }

    fn release<T: 'static>(&mut self, handle: Resource<T>) -> wasmtime::Result<()> {
        self.handles.delete(handle)?;
        Ok(())
    }
}

fn bad_handle(error: ResourceTableError) -> Error {
    match error {
        ResourceTableError::Full => {
            let message = format!("a guest may hold {HANDLES} buckets and cas handles at once");
            Error::invalid("handle", message).hint("drop those that it has finished with")
        }
        _ => Error::internal("the handle is not open"),
    }
}

/// The text of an `other` error. It begins with the code, so that a guest can tell causes apart.
fn describe(error: &Error) -> String {
    format!("{}: {error}", error.code().as_str())
}

/// Adds `store`, `atomics` and `batch` of `wasi:keyvalue` to a linker, in the versions
/// `0.2.0-draft` and `0.2.0-draft2`.
///
/// `state` finds a [`KeyValue`] in a store's data. The functions are asynchronous, as those of
/// [`add_to_linker`](crate::add_to_linker) are, and one linker can have both.
///
/// ```
/// use alga_host::{Host, KeyValue};
/// use wasmtime::{Engine, Store, component::Linker};
///
/// async fn prepare(host: &Host, install: uuid::Uuid) -> anyhow::Result<(Linker<KeyValue>, Store<KeyValue>)> {
///     let engine = Engine::default();
///     let mut linker = Linker::new(&engine);
///     alga_host::add_keyvalue_to_linker(&mut linker, |state| state)?;
///     let state = KeyValue::new(host.storage(install, "request-1").await?);
///     Ok((linker, Store::new(&engine, state)))
/// }
/// ```
pub fn add_keyvalue_to_linker<T: Send + 'static>(
    linker: &mut Linker<T>,
    state: fn(&mut T) -> &mut KeyValue,
) -> wasmtime::Result<()> {
    draft::bindings::Imports::add_to_linker::<T, HasSelf<KeyValue>>(linker, state)?;
    draft2::add_to_linker(linker, state)
}
