//! Reads an import file's lines, and holds an export to its header and its end line.

use super::{
    format::{End, Extent, FORMAT, Header, Kind, Tag, VERSION},
    lines::Lines,
};
use crate::model::{Error, Result, json::read_object, text::quoted};
use serde::de::DeserializeOwned;
use std::io::Read;

/// The lines of a file between its header and its end, with the count checked.
pub(super) struct Source<R> {
    lines: Lines<R>,
    /// Absent in a file written by hand.
    pub extent: Option<Extent>,
    first: Option<SourceLine>,
    count: u64,
}

pub(super) struct SourceLine {
    pub kind: Option<Kind>,
    pub number: u64,
    pub text: String,
}

pub(super) fn at_line(number: u64) -> impl Fn(Error) -> Error {
    move |error| error.at(format!("line {number}")).with("line", number)
}

impl SourceLine {
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        read_object("the line", &self.text)
    }

    pub fn blame(&self, error: Error) -> Error {
        // A refusal of an earlier line in the same group has its number already.
        if error.details().get("line").is_some() { error } else { at_line(self.number)(error) }
    }
}

pub(super) fn misplaced(why: &str) -> Error {
    Error::invalid("file", why)
}

impl<R: Read> Source<R> {
    pub fn open(input: R) -> Result<Self> {
        let mut source = Self { lines: Lines::new(input), extent: None, first: None, count: 0 };
        let first = source.read()?.ok_or_else(|| misplaced("the file is empty"))?;
        if first.kind != Some(Kind::Header) {
            return Ok(Self { first: Some(first), ..source });
        }
        let header: Header = first.parse().map_err(|error| first.blame(error))?;
        if header.format != FORMAT || header.version != VERSION {
            let (format, version) = (quoted(&header.format), header.version);
            let why = format!(
                "the format is {format} version {version}; this alga-host reads {FORMAT:?} version {VERSION}"
            );
            return Err(first.blame(misplaced(&why)));
        }
        Ok(Self { extent: Some(header.of), ..source })
    }

    fn read(&mut self) -> Result<Option<SourceLine>> {
        let (text, number) = (self.lines.next_line(), self.lines.number);
        let Some(text) = text.map_err(at_line(number))? else {
            return Ok(None);
        };
        let Tag { kind } =
            read_object("the line", &text).map_err(at_line(number)).map_err(|error| {
                let is_last = self.extent.is_some() && matches!(self.lines.next_line(), Ok(None));
                if is_last { error.hint("the export is truncated") } else { error }
            })?;
        self.count += 1;
        Ok(Some(SourceLine { kind, number, text }))
    }

    pub fn next_line(&mut self) -> Result<Option<SourceLine>> {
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
