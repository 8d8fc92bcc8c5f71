//! The WASI that guests link against.

use super::sandbox::Sandbox;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::p2::bindings::http::types::{HostOutgoingRequest, Method, OutgoingRequest};

/// The name under which wasmtime defines it; a test fails if an update changes that.
const HTTP_TYPES: &str = "wasi:http/types@0.2.12";
const TEXT_BYTES: usize = 8 << 10;

type Request = Resource<OutgoingRequest>;

pub fn add_to_linker(linker: &mut Linker<Sandbox>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)?;

    // wasmtime keeps these strings at any length, in host memory that no limit of the guest's counts.
    // It bounds a path itself, at 64 KiB.
    let mut types = linker.allow_shadowing(true).instance(HTTP_TYPES)?;
    types.func_wrap(
        "[method]outgoing-request.set-method",
        |mut store, (request, method): (Request, Method)| {
            let fits = !matches!(&method, Method::Other(name) if name.len() > TEXT_BYTES);
            Ok((if fits { store.data_mut().http().set_method(request, method)? } else { Err(()) },))
        },
    )?;
    types.func_wrap(
        "[method]outgoing-request.set-authority",
        |mut store, (request, text): (Request, Option<String>)| {
            let fits = text.as_ref().is_none_or(|text| text.len() <= TEXT_BYTES);
            Ok(
                (if fits {
                    store.data_mut().http().set_authority(request, text)?
                } else {
                    Err(())
                },),
            )
        },
    )
}
