//! Reads an import file's lines, and holds an export to its header and its end line.
//!
//! A line is one JSON object. An export writes each on one line, but a file need not.

use super::format::{End, Extent, FORMAT, Header, Kind, Tag, VERSION};
use super::objects::{LineNumber, Objects, at_line, without_place};
use crate::model::values::json::{read_object, read_object_noting_extras};
use crate::model::{Error, Reason, Result, text::quoted};
use serde::de::DeserializeOwned;
use std::io::Read;

/// The lines of a file between its header and its end, with the count checked.
pub(super) struct Source<R> {
    objects: Objects<R>,
    /// Absent in a file written by hand.
    pub extent: Option<Extent>,
    first: Option<SourceLine>,
    count: u64,
}

/// One object of the file, of which only the `type` has been read.
pub(super) struct SourceLine {
    pub kind: Option<Kind>,
    pub number: LineNumber,
    pub text: String,
}

fn unplaced(error: Error) -> Error {
    let field = error.details()["field"].as_str().unwrap_or_default();
    Error::invalid(field, without_place(&error.to_string()))
}

impl SourceLine {
    /// Refuses a field that `T` has no use for: it may be an expiry or a guard.
    pub(crate) fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let mut extra = None;
        let parsed = read_object_noting_extras("the line", &self.text, |name| {
            if name != "type" {
                extra.get_or_insert_with(|| quoted(name));
            }
        });
        let parsed = parsed.map_err(unplaced)?;
        extra.map_or(Ok(parsed), |name| {
            Err(misplaced(&format!("a line of this type has no field {name}")))
        })
    }

    /// Adds this line's number to an error.
    pub(crate) fn blame(&self, error: Error) -> Error {
        // A refusal of an earlier line in the same group has its number already.
        if *error.reason() == Reason::InLine { error } else { at_line(self.number)(error) }
    }
}

pub(super) fn misplaced(why: &str) -> Error {
    Error::invalid("file", why)
}

impl<R: Read> Source<R> {
    pub fn open(input: R) -> Result<Self> {
        let mut source = Self { objects: Objects::new(input), extent: None, first: None, count: 0 };
        let Some(first) = source.read()? else {
            return if source.objects.saw_array {
                Ok(source)
            } else {
                Err(misplaced("the file is empty"))
            };
        };
        if first.kind != Some(Kind::Header) {
            return Ok(Self { first: Some(first), ..source });
        }
        // A later version may have more fields, and its number is the thing to report.
        let header: Header =
            read_object("the line", &first.text).map_err(|error| first.blame(unplaced(error)))?;
        if header.format != FORMAT || header.version != VERSION {
            let (format, version) = (quoted(&header.format), header.version);
            let why = format!(
                "the format is {format} version {version}; this alga-host reads {FORMAT:?} version {VERSION}"
            );
            return Err(first.blame(misplaced(&why)));
        }
        first.parse::<Header>().map_err(|error| first.blame(error))?;
        Ok(Self { extent: Some(header.of), ..source })
    }

    fn read(&mut self) -> Result<Option<SourceLine>> {
        let Some((number, text)) = self.objects.next_object()? else { return Ok(None) };
        let Tag { kind } =
            read_object("the line", &text).map_err(unplaced).map_err(at_line(number))?;
        self.count += 1;
        Ok(Some(SourceLine { kind, number, text }))
    }

    pub(crate) fn next_line(&mut self) -> Result<Option<SourceLine>> {
        let line = self.first.take().map_or_else(|| self.read(), |first| Ok(Some(first)))?;
        match (line, self.extent) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(misplaced(&format!(
                "the export is truncated: it stops after {} lines, with no end line",
                self.count
            ))),
            (Some(line), None) if line.kind.is_some() => Err(line
                .blame(misplaced("this is a line of an export, but the file has no header line"))),
            (Some(line), Some(_)) if line.kind == Some(Kind::End) => {
                let End { lines } = line.parse().map_err(|error| line.blame(error))?;
                if lines != self.count - 1 {
                    let why = format!(
                        "the export should have {lines} lines before this one, but has {}",
                        self.count - 1
                    );
                    return Err(line.blame(misplaced(&why)));
                }
                self.read()?.map_or(Ok(None), |more| {
                    Err(more.blame(misplaced("this comes after the end line")))
                })
            }
            (line, _) => Ok(line),
        }
    }
}
