//! A compiled component as bytes, the form in which it crosses between processes and runs.

use super::features;
use wasmtime::{Engine, component::Component};

/// What wasmtime compiled, unchanged. The host runs it unchecked, so it comes from two places
/// only: the compiler's process and the disk cache.
pub struct MachineCode(pub Vec<u8>);

impl MachineCode {
    /// Compiles in this process, for as long as it takes. The error is for the component's author.
    pub fn compile(engine: &Engine, wasm: &[u8]) -> Result<Self, String> {
        if !wasm.starts_with(b"\0asm") {
            return Err("it is not WebAssembly: it does not start with \\0asm".into());
        }
        if wasm.starts_with(b"\0asm\x01\0\0\0") {
            return Err("it is a core module, not a component; build for the wasm32-wasip2 \
                        target, or wrap it with `wasm-tools component new`"
                .into());
        }
        engine.precompile_component(wasm).map(Self).map_err(|error| {
            match features::explain_unsupported(wasm) {
                Some(explanation) => format!("{explanation} ({})", error.root_cause()),
                None => cannot_run(&error),
            }
        })
    }

    #[expect(unsafe_code, reason = "wasmtime cannot check machine code that it is handed")]
    pub fn load(&self, engine: &Engine) -> Result<Component, String> {
        // SAFETY: the bytes are wasmtime's own output. They came through a pipe from the configured
        // compiler, or passed the disk cache's checksum; the operator vouches for both. Code from
        // another version of wasmtime, or made with other settings, is refused with an error.
        unsafe { Component::deserialize(engine, &self.0) }.map_err(|error| cannot_run(&error))
    }
}

fn cannot_run(error: &wasmtime::Error) -> String {
    format!("it is not a component that this host can run: {error:#}")
}
