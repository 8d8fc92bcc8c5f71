//! Threads that give way to those which serve requests.

use std::{io, thread};
use tokio::sync::oneshot;

/// About a tenth of a request thread's share when they compete.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

/// Makes this thread give way to the request threads, as do any that it starts.
pub fn lower_priority() {
    // Elsewhere this would lower the whole process.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}

pub fn spawn_background(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let thread = thread::Builder::new().name(name.into()).spawn(|| {
        lower_priority();
        work();
    });
    thread.map(drop)
}

/// Does blocking work on a thread of lower priority.
pub async fn in_background<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<T> {
    let (done, output) = oneshot::channel();
    spawn_background(name, move || drop(done.send(work())))?;
    output.await.map_err(io::Error::other)
}
