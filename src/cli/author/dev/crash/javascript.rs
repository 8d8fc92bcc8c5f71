//! Reads what the JavaScript engine prints of an exception that nothing caught.

use super::{Crash, Thrown, last_line_starting, source_map::SourceMaps};

/// The SDK prints this, and the exception's name, just before the engine's report.
const UNCAUGHT: &str = "Uncaught ";
/// Starts the report for a `fetch` event whose answer was rejected. The guest does not trap then.
const IN_LISTENER: &str = "Error while running request handler: ";
/// Starts the report for a callback, such as a timer's. One line with the place and message follows.
const IN_CALLBACK: &str = "Exception while ";
const STACK: &str = "\nStack:\n";
/// The engine's last words, which say nothing of the exception.
const ABORT: &str = "Redirecting call to abort() to mozalloc_abort";
const CAUSE: &str = "\nCaused by: ";

/// For a guest that has trapped.
pub fn find(stderr: &str, maps: &SourceMaps) -> Option<Crash> {
    let stderr = &stderr[..last_line_starting(stderr, ABORT).unwrap_or(stderr.len())];
    if let Some(start) = last_line_starting(stderr, UNCAUGHT)
        && let Some((name, report)) = stderr[start + UNCAUGHT.len()..].split_once(":\n")
        && !name.contains('\n')
    {
        return Some(Crash { start, thrown: read_report(&format!("{name}: {report}"), maps) });
    }
    find_in_listener(stderr, maps).or_else(|| find_unmarked(stderr, maps))
}

pub fn find_in_listener(stderr: &str, maps: &SourceMaps) -> Option<Crash> {
    if let Some(start) = last_line_starting(stderr, IN_LISTENER) {
        return Some(Crash {
            start,
            thrown: read_report(&stderr[start + IN_LISTENER.len()..], maps),
        });
    }
    let start = last_line_starting(stderr, IN_CALLBACK)?;
    let report = stderr[start..].split_once('\n')?.1.split("\nAdditionally, ").next()?;
    let (place, message) = report.split_once(' ').filter(|(it, _)| parse_place(it).is_some())?;
    let places = own_place(place, maps).into_iter().collect();
    Some(Crash { start, thrown: vec![Thrown { message: message.to_owned(), places }] })
}

/// Without the SDK's mark, the message is taken to be the one line above the stack.
fn find_unmarked(stderr: &str, maps: &SourceMaps) -> Option<Crash> {
    let line_above = |(at, _)| stderr[..at].rfind('\n').map_or(0, |end| end + 1);
    let mut starts = stderr.rmatch_indices(STACK).map(line_above);
    let start = starts.find(|start| !stderr[*start..].starts_with(CAUSE.trim_start()))?;
    Some(Crash { start, thrown: read_report(&stderr[start..], maps) })
}

/// A message, `Stack:`, lines of `function@file:line:column`, and the same for each cause.
fn read_report(report: &str, maps: &SourceMaps) -> Vec<Thrown> {
    let read = |part: &str| {
        let (message, stack) = part.rsplit_once(STACK).unwrap_or((part, ""));
        let places = stack.lines().filter_map(|frame| own_place(frame.split_once('@')?.1, maps));
        Thrown { message: message.to_owned(), places: places.collect() }
    };
    report.split(CAUSE).map(read).collect()
}

fn parse_place(place: &str) -> Option<(&str, u32, u32)> {
    let (rest, column) = place.rsplit_once(':')?;
    let (file, line) = rest.rsplit_once(':')?;
    Some((file, line.parse().ok()?, column.parse().ok()?))
}

fn original_place(place: &str, maps: &SourceMaps) -> Option<String> {
    let (file, line, column) = parse_place(place)?;
    maps.find(file, line, column)
}

fn own_place(place: &str, maps: &SourceMaps) -> Option<String> {
    if maps.is_empty() {
        // The code may not be bundled at all. The engine's own script has an absolute path.
        return (!place.starts_with('/')).then(|| place.to_owned());
    }
    original_place(place, maps)
        .filter(|it| !it.starts_with("sdk/") && !it.contains("node_modules/"))
}

/// Replaces the place in each line that is a frame of the bundle.
pub fn with_own_lines(text: &str, maps: &SourceMaps) -> String {
    let mapped = |line: &str| {
        let (function, place) = line.trim_end().rsplit_once('@')?;
        Some(format!("{function}@{}\n", original_place(place, maps)?))
    };
    text.split_inclusive('\n').map(|line| mapped(line).unwrap_or_else(|| line.to_owned())).collect()
}
