//! Reads a panic: `thread '…' panicked at FILE:LINE:COLUMN:`, the message, and perhaps a note.

use super::{Crash, Thrown};

pub fn find(stderr: &str) -> Option<Crash> {
    let (before, after) = stderr.split_at(stderr.rfind("\nthread '")?);
    let (place, message) = after.split_once(" panicked at ")?.1.split_once(":\n")?;
    let message = message.split("\nnote: run with `RUST_BACKTRACE").next()?;
    let thrown = Thrown { message: format!("panic: {message}"), places: vec![place.to_owned()] };
    Some(Crash { start: before.len(), thrown: vec![thrown] })
}
