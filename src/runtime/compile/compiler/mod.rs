//! Compiles a component within limits.
//!
//! Nothing can interrupt wasmtime's compiler, and it aborts its process when memory runs out. So it
//! gets a process of its own, which the kernel holds to the limits.

mod child;

use super::machine_code::MachineCode;
use crate::model::{Error, Result, secret::KEYS_VARIABLE, text::clipped};
use crate::runtime::instance::engine::Layout;
use bytes::Bytes;
use child::{JOB_VARIABLE, Job, REFUSED, this_program};
use rustix::process::Signal;
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};
use std::{io, os::unix::process::ExitStatusExt, time::Duration};
use tokio::{io::AsyncWriteExt, process::Command};
use wasmtime::Engine;

/// The limit counts CPU time, so that a busy machine refuses no more than an idle one. This many
/// times as long on the clock ends the wait for a compiler that is starved.
const CLOCK_FACTOR: u32 = 5;
/// Starting a process on a busy machine can take longer than a short limit.
const SHORTEST_WAIT: Duration = Duration::from_secs(60);

/// Where components are compiled, and what each may cost.
#[derive(Clone, Debug)]
pub struct CompileSettings {
    /// An `alga-host` executable. Without one, this program is run again.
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
    pub async fn compile(&self, wasm: Bytes) -> Result<MachineCode> {
        let program = self.settings.program.clone().or_else(this_program).ok_or_else(|| {
            Error::internal("this program cannot start a compiler")
                .hint("set Config::compiler to an alga-host executable")
        })?;
        let longest =
            Duration::from_secs(self.cpu_seconds()).saturating_mul(CLOCK_FACTOR).max(SHORTEST_WAIT);
        match tokio::time::timeout(longest, self.run_child(&program, &wasm)).await {
            Ok(Ok(output)) => self.judge(output),
            Ok(Err(error)) => Err(compiler_failed(format!("{}: {error}", program.display()))),
            // The child has CPU time left, so the machine is busy and the component blameless.
            Err(_) => Err(compiler_failed(format!("it got too little CPU time in {longest:?}"))),
        }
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
            // Only for whoever lists the processes.
            .arg("compile-for-host")
            .env(JOB_VARIABLE, serde_json::to_string(&job)?)
            .env_remove(KEYS_VARIABLE)
            // Otherwise that allocator takes a whole arena at its start, before the limit is set.
            .env("MIMALLOC_ARENA_EAGER_COMMIT", "0")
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
