//! The compiler's process: a component comes in on standard input, and machine code goes out.
//!
//! Any program that links this crate can be that process. It is told so by a variable, and then does
//! the job before its `main` would run.

use crate::runtime::compile::machine_code::MachineCode;
use crate::runtime::instance::engine::{self, Layout};
use crate::runtime::sharing::background::lower_priority;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};
use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{env, fs, path::PathBuf, process, thread};

/// Holds a [`Job`] as JSON.
pub const JOB_VARIABLE: &str = "ALGA_COMPILE_JOB";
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

// SAFETY: the loader calls each function in this section, and this one reads no argument.
#[expect(unsafe_code, reason = "only the loader can run a library's code before `main`")]
#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
#[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
#[used]
static BEFORE_MAIN: extern "C" fn() = compile_if_asked;

/// Proof that the loader makes that call. Without it, the child would run the embedder's `main`.
static WAS_CALLED: AtomicBool = AtomicBool::new(false);

extern "C" fn compile_if_asked() {
    WAS_CALLED.store(true, Relaxed);
    let Ok(job) = env::var(JOB_VARIABLE) else { return };
    let (status, why) = match compile(&job) {
        Ok(Ok(())) => (0, String::new()),
        Ok(Err(refusal)) => (REFUSED, refusal),
        Err(failure) => (1, format!("{failure:#}")),
    };
    let _ = io::stderr().write_all(why.as_bytes());
    process::exit(status.into())
}

/// The running program, if this code is a part of it. If it is in a shared library, the program may
/// be an interpreter, which would take the component for a script.
pub fn this_program() -> Option<PathBuf> {
    // The link still leads to the running program after an upgrade has replaced its file.
    let link = PathBuf::from("/proc/self/exe");
    let (program, maps) = (fs::read_link(&link).ok()?, fs::read("/proc/self/maps").ok()?);
    let holds_this_code = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        let [start, end] = [start, end].map(|it| usize::from_str_radix(it, 16).ok());
        Some((start?..end?).contains(&(BEFORE_MAIN as usize)))
    };
    let maps = String::from_utf8_lossy(&maps);
    let line = maps.lines().find(|line| holds_this_code(line) == Some(true))?;
    (WAS_CALLED.load(Relaxed) && line.ends_with(&*program.to_string_lossy())).then_some(link)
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
