//! Compiles a component within limits.
//!
//! Nothing can interrupt wasmtime's compiler, and it aborts its process when memory runs out. So it
//! gets a process of its own, which the kernel holds to the limits.

mod child;

pub use child::{CHILD_VERB, run_as_child};

use super::{engine::Layout, machine_code::MachineCode, scheduler::in_background};
use crate::model::{Error, Result, secret::KEYS_VARIABLE, text::clipped};
use bytes::Bytes;
use child::{Job, REFUSED};
use rustix::process::Signal;
use std::{
    io,
    os::unix::process::ExitStatusExt,
    path::{Path, PathBuf},
    process::{Output, Stdio},
    time::Duration,
};
use tokio::{io::AsyncWriteExt, process::Command, sync::OwnedSemaphorePermit};
use wasmtime::Engine;

/// The limit counts CPU time, so that a busy machine refuses no more than an idle one. This many
/// times as long on the clock ends the wait for a compiler that is starved, or that has no limit.
const PATIENCE: u32 = 5;

/// Where components are compiled, and what each may cost.
#[derive(Clone, Debug)]
pub struct CompileSettings {
    /// An `alga-host` executable. Without one, compiling happens in this process.
    pub program: Option<PathBuf>,
    pub cpu_time: Duration,
    pub memory_bytes: usize,
}

/// Makes machine code for one engine.
pub struct Compiler {
    pub settings: CompileSettings,
    pub engine: Engine,
    pub layout: Layout,
}

pub fn refusal(why: &str) -> Error {
    Error::invalid("entry", clipped(why, 1000))
}

pub fn compiler_failed(cause: impl std::fmt::Display) -> Error {
    Error::internal("the compiler failed").caused_by(cause)
}

impl Compiler {
    /// `turn` is held for as long as the work goes on, even after the caller has stopped waiting.
    pub async fn compile(&self, wasm: Bytes, turn: OwnedSemaphorePermit) -> Result<MachineCode> {
        let work = async {
            if let Some(program) = &self.settings.program {
                let _turn = turn;
                let output = self.run_child(program, &wasm).await;
                let failed = |error| compiler_failed(format!("{}: {error}", program.display()));
                return self.judge(output.map_err(failed)?);
            }
            let engine = self.engine.clone();
            let compiled = in_background("compiler", move || {
                let _turn = turn;
                MachineCode::compile(&engine, &wasm)
            });
            compiled.await.map_err(compiler_failed)?.map_err(|why| refusal(&why))
        };
        let patience = self.settings.cpu_time.saturating_mul(PATIENCE);
        tokio::time::timeout(patience, work).await.unwrap_or_else(|_| {
            if self.settings.program.is_some() {
                // The child has CPU time left, so the machine is busy and the component blameless.
                return Err(compiler_failed(format!("it got too little CPU time in {patience:?}")));
            }
            Err(refusal(&format!(
                "it takes too long to compile: it was not done after {patience:?}, \
                 {PATIENCE} times the limit on CPU time (--compile-seconds)"
            )))
        })
    }

    /// The kernel counts whole seconds.
    fn cpu_seconds(&self) -> u64 {
        (self.settings.cpu_time.as_secs_f64().ceil() as u64).max(1)
    }

    async fn run_child(&self, program: &Path, wasm: &[u8]) -> io::Result<Output> {
        let job = Job {
            layout: self.layout,
            cpu_seconds: self.cpu_seconds(),
            memory_bytes: self.settings.memory_bytes as u64,
            wasm_bytes: wasm.len(),
        };
        let mut child = Command::new(program)
            .arg0("alga-host")
            .args([CHILD_VERB, &serde_json::to_string(&job)?])
            .env_remove(KEYS_VARIABLE)
            // Out of reach of Ctrl-C, so that a server which is draining still gets its code.
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;
        // It stays open to the end: the child takes its closing to mean that the host is gone.
        let mut input = child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
        // If the child has died already, its status says why.
        let _ = input.write_all(wasm).await;
        child.wait_with_output().await
    }

    fn judge(&self, Output { status, stdout, stderr }: Output) -> Result<MachineCode> {
        let said = String::from_utf8_lossy(&stderr);
        if status.success() {
            Ok(MachineCode(stdout))
        } else if status.code() == Some(REFUSED.into()) {
            Err(refusal(&said))
        } else if status.signal() == Some(Signal::XCPU.as_raw()) {
            Err(refusal(&format!(
                "it takes too long to compile: the limit is {} s of CPU time (--compile-seconds)",
                self.cpu_seconds()
            )))
        } else if said.contains("memory allocation of") {
            // Those are the words of Rust's allocator, as it aborts.
            Err(refusal(&format!(
                "it takes too much memory to compile: the limit is {} MiB (--compile-memory-mb)",
                self.settings.memory_bytes >> 20
            )))
        } else {
            Err(compiler_failed(format!("{status}: {}", clipped(said.trim(), 1000))))
        }
    }
}
