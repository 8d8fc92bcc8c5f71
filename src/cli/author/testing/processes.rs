//! Runs the test runner, and ends whatever it has left behind.
//!
//! The runner stays in this process's group, so that it has the terminal for a debugger or a watch
//! mode. Its leftovers are found another way: Linux makes them this process's children.

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process, waitpid};
use std::io::{IsTerminal, stdin};
use std::{fs, os::unix::process::ExitStatusExt, process::ExitStatus, time::Duration};
use tokio::process::{Child, Command};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;

/// How long a runner that was told to stop has for its report.
const TIMEOUT: Duration = Duration::from_secs(5);

/// Gives the exit status as a shell would: 128 and the number, after a signal.
pub async fn run_and_leave_nothing(mut runner: Command) -> Result<u8> {
    #[cfg(target_os = "linux")]
    rustix::process::set_child_subreaper(Some(getpid())).context("cannot adopt processes")?;
    let (mut interrupt, mut terminate, mut hang_up) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
        signal(SignalKind::hangup())?,
    );
    let mut child = runner.spawn().context("cannot run sh")?;
    let status = tokio::select! {
        status = child.wait() => status,
        // A terminal has sent its Ctrl-C to the runner too.
        _ = interrupt.recv() => stop(&mut child, (!stdin().is_terminal()).then_some(Signal::INT)).await,
        _ = terminate.recv() => stop(&mut child, Some(Signal::TERM)).await,
        _ = hang_up.recv() => stop(&mut child, Some(Signal::HUP)).await,
    };
    end_children();
    let status = status.context("cannot wait for the tests")?;
    Ok(status.code().or(status.signal().map(|number| 128 + number)).unwrap_or(1) as u8)
}

async fn stop(child: &mut Child, signal: Option<Signal>) -> std::io::Result<ExitStatus> {
    if let Some((pid, signal)) = child.id().and_then(|id| Pid::from_raw(id as i32)).zip(signal) {
        let _ = kill_process(pid, signal);
    }
    if timeout(TIMEOUT, child.wait()).await.is_err() {
        child.kill().await?;
    }
    child.wait().await
}

/// Each child that ends hands over its own children, so this goes on until none can be ended.
fn end_children() {
    loop {
        let mut ended = children();
        ended.retain(|child| kill_process(*child, Signal::KILL).is_ok());
        if ended.is_empty() {
            return;
        }
        for child in ended {
            let _ = waitpid(Some(child), WaitOptions::empty());
        }
    }
}

fn children() -> Vec<Pid> {
    let if_child = |entry: fs::DirEntry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        // It reads `PID (NAME) STATE PARENT …`, and the name may hold anything.
        let stat = fs::read(entry.path().join("stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?;
        (Pid::from_raw(parent)? == getpid()).then_some(pid)
    };
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(if_child).collect()
}
