//! The compiler's process: a component comes in on standard input, and machine code goes out.

use crate::runtime::{
    engine::{self, Layout},
    machine_code::MachineCode,
    scheduler::lower_priority,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};
use std::{
    io::{self, Read, Write},
    process::{self, ExitCode},
    thread,
};

/// The first argument that makes `alga-host` this process. The second is a [`Job`].
pub const CHILD_VERB: &str = "compile-for-host";
/// The exit status when the component is at fault, and standard error says how.
pub const REFUSED: u8 = 65;

/// What the host asks of the process.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub layout: Layout,
    pub cpu_seconds: u64,
    pub memory_bytes: u64,
    pub wasm_bytes: usize,
}

pub fn run_as_child(job: &str) -> ExitCode {
    let (status, why) = match compile(job) {
        Ok(Ok(())) => return ExitCode::SUCCESS,
        Ok(Err(refusal)) => (REFUSED, refusal),
        Err(failure) => (1, format!("{failure:#}")),
    };
    let _ = io::stderr().write_all(why.as_bytes());
    status.into()
}

/// The inner error is the component's fault, and the outer one is not.
fn compile(job: &str) -> wasmtime::Result<Result<(), String>> {
    let job: Job = serde_json::from_str(job)?;
    confine(&job)?;
    let mut wasm = vec![0; job.wasm_bytes];
    io::stdin().read_exact(&mut wasm)?;
    thread::Builder::new().spawn(|| {
        // Nothing more is sent, so this returns when the host is gone, however it ended.
        let _ = io::stdin().read(&mut [0]);
        process::exit(1)
    })?;
    let code = match MachineCode::compile(&engine::for_compiling(job.layout)?, &wasm) {
        Ok(code) => code,
        Err(refusal) => return Ok(Err(refusal)),
    };
    io::stdout().write_all(&code.0)?;
    io::stdout().flush()?;
    Ok(Ok(()))
}

fn confine(job: &Job) -> io::Result<()> {
    lower_priority();
    // `Data` counts memory that can be written, and not address space that is only reserved.
    let limits =
        [(Resource::Cpu, job.cpu_seconds), (Resource::Data, job.memory_bytes), (Resource::Core, 0)];
    for (resource, most) in limits {
        let maximum = getrlimit(resource).maximum;
        let current = Some(maximum.map_or(most, |maximum| maximum.min(most)));
        setrlimit(resource, Rlimit { current, maximum })?;
    }
    // If the machine runs out of memory first, the kernel should end this process, not the server.
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
    Ok(())
}
