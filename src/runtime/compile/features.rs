//! Names the WebAssembly feature that a guest needs and this host lacks.

use wasmparser::{Validator, WasmFeatures};
use wasmtime::{Engine, component::Component};

const BUILD_FOR_WASI_2: &str = "build for WASI 0.2, such as the wasm32-wasip2 target";

/// Each with its name and what to do. A feature comes before those that it builds on.
const UNSUPPORTED: [(WasmFeatures, &str, &str); 8] = [
    (WasmFeatures::CM_ASYNC, "WASI 0.3's async functions, streams or futures", BUILD_FOR_WASI_2),
    (
        WasmFeatures::EXCEPTIONS.union(WasmFeatures::LEGACY_EXCEPTIONS),
        "WebAssembly exception handling",
        "build without exceptions, such as with -fno-exceptions or panic=abort",
    ),
    (WasmFeatures::STACK_SWITCHING, "WebAssembly stack switching", "build without it"),
    (
        WasmFeatures::GC,
        "WebAssembly garbage collection (GC)",
        "use a toolchain that keeps objects in linear memory",
    ),
    (
        WasmFeatures::GC_TYPES,
        "externref (part of WebAssembly garbage collection)",
        "build without it",
    ),
    (
        WasmFeatures::THREADS
            .union(WasmFeatures::SHARED_EVERYTHING_THREADS)
            .union(WasmFeatures::CM_THREADING),
        "WebAssembly threads (shared memory or atomics)",
        "build for a target without threads",
    ),
    (WasmFeatures::MEMORY64, "64-bit memories or tables (memory64)", "build for wasm32"),
    (WasmFeatures::WIDE_ARITHMETIC, "WebAssembly wide arithmetic", "build without it"),
];

/// For a component that did not compile: finds a feature that it is valid with, and not without.
pub fn explain_unsupported(wasm: &[u8]) -> Option<String> {
    let valid = |features| Validator::new_with_features(features).validate_all(wasm).is_ok();
    if !valid(WasmFeatures::all()) {
        return None;
    }
    let (_, name, advice) =
        UNSUPPORTED.iter().find(|(feature, ..)| !valid(WasmFeatures::all() - *feature))?;
    Some(explanation(name, advice))
}

/// For a component that did not link: the parts of WASI 0.3 that are not async do compile.
pub fn explain_newer_wasi(engine: &Engine, component: &Component) -> Option<String> {
    let world = component.component_type();
    let mut names = world.imports(engine).chain(world.exports(engine)).map(|(name, _)| name);
    let name = names.find(|name| name.starts_with("wasi:") && name.contains("@0.3."))?;
    Some(explanation(&format!("WASI 0.3 ({name})"), BUILD_FOR_WASI_2))
}

fn explanation(feature: &str, advice: &str) -> String {
    format!("it uses {feature}, which this host does not support; {advice}")
}
