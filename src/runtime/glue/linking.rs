//! Puts `alga:storage` into a linker.
//!
//! Generated bindings copy a whole list out of the guest before the host sees its length. So the
//! interfaces that take lists are linked here, where each is counted first.

use super::bindings::alga::storage::{
    atomic, feed, indexes, quota, ranges, snapshot, store, types,
};
use super::bindings::alga::storage::{files, history, jobs, totals};
use crate::model::Result;
use crate::model::limits::{
    BULK_ITEMS, COMMIT_ITEMS, FILE_WRITE_BYTES, GET_MANY_KEYS, INDEX_FIELDS, OPEN_UPLOADS,
    TOTAL_GROUPS, check_count,
};
use crate::storage::Storage;
use wasmtime::StoreContextMut;
use wasmtime::component::{ComponentType, HasSelf, Lift, Linker, WasmList};

/// An argument that has been copied out of the guest, or refused. The outer error is a trap.
type Lifted<T> = wasmtime::Result<Result<T>>;

/// Adds every interface of `alga:storage` to a linker.
///
/// `storage` finds the calling install's handle in a store's data. The functions are asynchronous,
/// so instantiate and call with wasmtime's `_async` methods, on a Tokio runtime.
pub fn add_to_linker<T: Send + 'static>(
    linker: &mut Linker<T>,
    storage: fn(&mut T) -> &mut Storage,
) -> wasmtime::Result<()> {
    types::add_to_linker::<T, HasSelf<Storage>>(linker, storage)?;
    quota::add_to_linker::<T, HasSelf<Storage>>(linker, storage)?;
    feed::add_to_linker::<T, HasSelf<Storage>>(linker, storage)?;
    ranges::add_to_linker::<T, HasSelf<Storage>>(linker, storage)?;
    history::add_to_linker::<T, HasSelf<Storage>>(linker, storage)?;
    macro_rules! link {
        ($interface:ident::$function:ident($($name:ident $(: $lift:ident($($more:expr),*))?),*)) => {
            let interface = concat!("alga:storage/", stringify!($interface), "@1.0.0");
            let function = stringify!($function).replace('_', "-");
            linker.instance(interface)?.func_wrap_async(&function, move |mut guest, ($($name,)*)| {
                Box::new(async move {
                    $($(let $name = match $lift(&mut guest, $name $(, $more)*)? {
                        Ok(lifted) => lifted,
                        Err(refusal) => return Ok((Err(types::StorageError::from(refusal)),)),
                    };)?)*
                    Ok(($interface::Host::$function(storage(guest.data_mut()) $(, $name)*).await,))
                })
            })?;
        };
    }
    link!(store::put(namespace, item));
    link!(store::get(namespace, key, guard));
    link!(store::list(namespace, options));
    link!(store::delete(namespace, key, guard));
    link!(store::bulk_put(namespace, items: list("items", BULK_ITEMS)));
    link!(atomic::increment(namespace, key, by));
    link!(atomic::update_counter(update));
    link!(atomic::patch(namespace, key, patch, guard));
    link!(atomic::commit(checks: list("checks", COMMIT_ITEMS), all: list("mutations", COMMIT_ITEMS)));
    link!(atomic::commit_steps(checks: list("checks", COMMIT_ITEMS), all: list("mutations", COMMIT_ITEMS)));
    link!(snapshot::get_many(namespace, keys: list("keys", GET_MANY_KEYS)));
    link!(indexes::query(namespace, options: query_options()));
    link!(jobs::enqueue(job));
    link!(jobs::get_job(id));
    link!(jobs::cancel_job(id));
    link!(jobs::commit_jobs(checks: list("checks", COMMIT_ITEMS), all: list("mutations", COMMIT_ITEMS), new: list("jobs", COMMIT_ITEMS), finish));
    link!(totals::groups(namespace, name, equals: list("equals", TOTAL_GROUPS), cursor, limit));
    link!(files::begin_upload(namespace, key, options));
    link!(files::write_upload(upload, piece: bytes()));
    link!(files::finish_upload(upload));
    link!(files::abort_upload(upload));
    link!(files::commit_files(checks: list("checks", COMMIT_ITEMS), all: list("mutations", COMMIT_ITEMS), uploads: list("uploads", OPEN_UPLOADS), new: list("jobs", COMMIT_ITEMS), finish));
    link!(files::read_file(namespace, key, revision, at, offset, length));
    Ok(())
}

/// A piece that is too long is a trap, since going on would store a file without it.
fn bytes<T: 'static>(guest: &mut StoreContextMut<'_, T>, bytes: WasmList<u8>) -> Lifted<Vec<u8>> {
    check_count("a write to a file", bytes.len(), FILE_WRITE_BYTES)?;
    Ok(Ok(bytes.as_le_slice(&*guest).to_vec()))
}

fn list<T: 'static, Item: Lift>(
    guest: &mut StoreContextMut<'_, T>,
    items: WasmList<Item>,
    field: &str,
    most: usize,
) -> Lifted<Vec<Item>> {
    match check_count(field, items.len(), most) {
        Ok(()) => items.iter(guest)?.collect::<wasmtime::Result<_>>().map(Ok),
        Err(refusal) => Ok(Err(refusal)),
    }
}

/// The WIT's `query-options`, with its list still in the guest.
#[derive(ComponentType, Lift)]
#[component(record)]
struct QueryOptions {
    index: String,
    equals: WasmList<String>,
    from: Option<String>,
    to: Option<String>,
    prefix: Option<String>,
    cursor: Option<String>,
    limit: Option<u32>,
    #[component(name = "include-values")]
    include_values: bool,
    #[component(name = "include-metadata")]
    include_metadata: bool,
    reverse: bool,
}

fn query_options<T: 'static>(
    guest: &mut StoreContextMut<'_, T>,
    options: QueryOptions,
) -> Lifted<indexes::QueryOptions> {
    Ok(list(guest, options.equals, "equals", INDEX_FIELDS)?.map(|equals| indexes::QueryOptions {
        index: options.index,
        equals,
        from: options.from,
        to: options.to,
        prefix: options.prefix,
        cursor: options.cursor,
        limit: options.limit,
        include_values: options.include_values,
        include_metadata: options.include_metadata,
        reverse: options.reverse,
    }))
}
