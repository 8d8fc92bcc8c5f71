//! Reads the traceback that componentize-py's runtime prints before it panics.

use super::{Crash, Thrown, rust};
use std::path::Path;

const PANIC: &str = "Python function threw an unexpected exception";
const HEADING: &str = "Traceback (most recent call last):\n";
const GROUP_HEADING: &str = "  + Exception Group Traceback (most recent call last):\n";
/// Each stands between an exception and the one that it led to.
const LINKS: [&str; 2] = [
    "\nThe above exception was the direct cause of the following exception:\n\n",
    "\nDuring handling of the above exception, another exception occurred:\n\n",
];

pub fn find(stderr: &str, project: &Path) -> Option<Crash> {
    let panic = rust::find(stderr).filter(|it| stderr[it.start..].contains(PANIC))?;
    let (mut rest, mut thrown) = (&stderr[..panic.start], Vec::new());
    loop {
        let Some(start) = last_heading(rest) else {
            // A cause that was never raised has no traceback.
            let start = rest.trim_end().rfind('\n').map_or(0, |at| at + 1);
            thrown.push(Thrown { message: rest[start..].to_owned(), places: Vec::new() });
            return Some(Crash { start, thrown });
        };
        thrown.push(read_traceback(&rest[start..], project));
        match LINKS.iter().find_map(|link| rest[..start].strip_suffix(link)) {
            Some(earlier) => rest = earlier,
            None => return Some(Crash { start, thrown }),
        }
    }
}

/// The tracebacks of a group's members are indented behind a bar, and are part of the group's.
fn last_heading(text: &str) -> Option<usize> {
    let mut plain = text.rmatch_indices(HEADING).map(|(at, _)| at);
    let plain = plain.find(|at| !["| ", "Group "].iter().any(|it| text[..*at].ends_with(it)));
    plain.max(text.rfind(GROUP_HEADING))
}

fn read_traceback(text: &str, project: &Path) -> Thrown {
    let is_group = text.starts_with(GROUP_HEADING);
    let (mut message, mut places) = (String::new(), Vec::new());
    for line in text.lines().skip(1) {
        let line = if is_group { line.trim_start().strip_prefix("| ") } else { Some(line) };
        let Some(line) = line.filter(|it| !it.ends_with(HEADING.trim_end())) else { continue };
        // Frames are indented. What follows them is the message, which may be indented too.
        if !line.starts_with("  ") || !(is_group || message.is_empty()) {
            message.extend([line, "\n"]);
        } else if let Some(frame) = line.strip_prefix("  File \"") {
            places.extend(own_place(frame, project));
        }
    }
    places.reverse();
    Thrown { message, places }
}

/// For a traceback that the guest printed itself, as a web framework does.
pub fn with_own_files(text: &str) -> String {
    text.replace("  File \"/0/", "  File \"src/")
}

/// componentize-py names each folder of the path by its number, so `src/app.py` is `/0/app.py`.
fn own_place(frame: &str, project: &Path) -> Option<String> {
    let (file, rest) = frame.split_once("\", line ")?;
    let (folder, file) = file.strip_prefix('/')?.split_once('/')?;
    folder.parse::<u32>().ok()?;
    let mut candidates = [format!("src/{file}"), file.to_owned()].into_iter();
    let file = candidates.find(|it| project.join(it).is_file())?;
    Some(format!("{file}:{}", rest.split(',').next()?))
}
