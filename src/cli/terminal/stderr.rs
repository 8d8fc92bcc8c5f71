//! Standard error, which must never hold up a server.
//!
//! A command writes to it directly, and waits for its reader as any program does. A server puts
//! its lines in a bounded queue, which one thread empties.

use crate::{metrics::DROPPED_LOG_LINES, model::text::printable};
use parking_lot::{Condvar, Mutex};
use rustix::fs::{FileType, fstat};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{collections::VecDeque, thread, time::Duration};

/// Rides out a reader's pause of some thousands of lines.
const QUEUE_BYTES: usize = 4 << 20;
/// How long a server that is exiting waits for its last lines to be read.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);

static QUEUEING: AtomicBool = AtomicBool::new(false);
static QUEUE: Mutex<Queue> = Mutex::new(Queue { lines: VecDeque::new(), bytes: 0, unreported: 0 });
static FILLED: Condvar = Condvar::new();
static EMPTIED: Condvar = Condvar::new();

/// What waits for the reader.
struct Queue {
    lines: VecDeque<Vec<u8>>,
    /// Of those lines, and of the one that is being written.
    bytes: usize,
    /// Lines dropped since the log last said so.
    unreported: u64,
}

/// Writes [`printable`] text to standard error; JSON keeps its meaning. Each write is kept or
/// dropped whole, so give it whole lines.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, given: &[u8]) -> io::Result<usize> {
        let line = printable(&String::from_utf8_lossy(given)).into_bytes();
        if !QUEUEING.load(Relaxed) {
            write_now(&line);
            return Ok(given.len());
        }
        let mut queue = QUEUE.lock();
        if queue.bytes + line.len() > QUEUE_BYTES {
            queue.unreported += 1;
            DROPPED_LOG_LINES.inc();
        } else {
            queue.bytes += line.len();
            queue.lines.push_back(line);
            FILLED.notify_one();
        }
        Ok(given.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// From here on, no write waits for the reader.
pub fn stop_waiting_for_reader() -> io::Result<()> {
    // A file has no reader to wait for, and writing at once loses nothing in a crash.
    let kind = fstat(io::stderr()).map(|it| FileType::from_raw_mode(it.st_mode));
    if kind != Ok(FileType::RegularFile) {
        thread::Builder::new().name("log".into()).spawn(empty_queue)?;
        QUEUEING.store(true, Relaxed);
    }
    Ok(())
}

/// Lets the queue empty before the process ends.
pub fn finish() {
    EMPTIED.wait_while_for(&mut QUEUE.lock(), |queue| queue.bytes > 0, EXIT_TIMEOUT);
}

fn write_now(line: &[u8]) {
    if io::stderr().write_all(line).is_err() {
        DROPPED_LOG_LINES.inc();
    }
}

fn empty_queue() {
    loop {
        let mut queue = QUEUE.lock();
        FILLED.wait_while(&mut queue, |queue| queue.lines.is_empty());
        let line = queue.lines.pop_front().unwrap_or_default();
        let caught_up = queue.lines.is_empty();
        let dropped = if caught_up { std::mem::take(&mut queue.unreported) } else { 0 };
        drop(queue);
        write_now(&line);
        if dropped > 0 {
            tracing::warn!(dropped, "log lines were dropped, because their reader fell behind");
        }
        QUEUE.lock().bytes -= line.len();
        EMPTIED.notify_all();
    }
}
