//! Turns a guest's crash into what its author needs: the message, and their own files and lines.
//!
//! Each language's runtime prints a report to standard error and then traps. The trap says nothing,
//! so the report takes its place. Only `dev` does this: a client of `serve` sees no guest's words.

mod javascript;
mod python;
mod rust;
mod source_map;

use crate::model::{Error, Reason};
use crate::runtime::Outcome;
use source_map::SourceMaps;
use std::fmt;
use std::path::{Path, PathBuf};

/// Of a deep recursion, the innermost calls are enough.
const PLACES_SHOWN: usize = 10;

/// A runtime's report of a crash, which runs to the end of standard error.
struct Crash {
    /// Where the report starts. The guest printed what comes before it.
    start: usize,
    /// The exception that ended the guest, then its cause, and so on.
    thrown: Vec<Thrown>,
}

struct Thrown {
    message: String,
    /// As `file:line` or `file:line:column`, the innermost first.
    places: Vec<String>,
}

impl fmt::Display for Crash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Thrown { message, places }) in self.thrown.iter().enumerate() {
            write!(out, "{}{}", if index > 0 { "\ncaused by " } else { "" }, message.trim())?;
            let distinct = places.chunk_by(|one, next| one == next).take(PLACES_SHOWN);
            distinct.map(|same| &same[0]).try_for_each(|place| write!(out, "\n    at {place}"))?;
        }
        Ok(())
    }
}

/// Knows the files of one build of a project.
pub struct Explainer {
    dir: PathBuf,
    maps: SourceMaps,
}

impl Explainer {
    pub fn read(dir: &Path) -> Self {
        Self { dir: dir.to_owned(), maps: SourceMaps::read(dir) }
    }

    /// A failure without a report, such as a timeout or an overflow of the stack, stays as it is.
    pub fn explain(&self, Outcome { response, stdout, stderr }: &mut Outcome) {
        if response.as_ref().is_err_and(|error| *error.reason() == Reason::Trap) {
            if let Some(crash) = self.find_crash(stderr) {
                stderr.truncate(crash.start);
                *response =
                    Err(Error::internal(crash.to_string()).in_doubt().with("reason", "trap"));
            }
        } else if let Some(crash) = javascript::find_in_listener(stderr, &self.maps) {
            stderr.replace_range(crash.start.., &crash.to_string());
            // The engine's own answer to an exception.
            if let Ok(answer) = response
                && answer.status() == 500
                && answer.body().is_empty()
            {
                *answer.body_mut() = format!("{crash}\n").into();
            }
        }
        // The guest may print a stack itself.
        for text in [stdout, stderr] {
            *text = python::with_own_files(&javascript::with_own_lines(text, &self.maps));
        }
    }

    /// Python comes first, since its runtime is written in Rust and ends with a panic.
    fn find_crash(&self, stderr: &str) -> Option<Crash> {
        python::find(stderr, &self.dir)
            .or_else(|| rust::find(stderr))
            .or_else(|| javascript::find(stderr, &self.maps))
    }
}

/// The offset of the last line that starts with `prefix`.
fn last_line_starting(text: &str, prefix: &str) -> Option<usize> {
    let mut offsets = text.rmatch_indices(prefix).map(|(at, _)| at);
    offsets.find(|at| *at == 0 || text[..*at].ends_with('\n'))
}
