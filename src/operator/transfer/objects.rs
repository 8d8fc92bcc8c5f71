//! Takes the JSON objects out of a file one at a time: from lines, from indented text, or from arrays.

use super::decoded::Decoded;
use crate::model::{
    Error, Reason, Result,
    text::{clipped, quoted},
};
use serde::de::IgnoredAny;
use std::io::Read;

/// An install's line holds its schemas; no other object comes near this.
const OBJECT_BYTES: usize = 72 << 20;
/// Explaining a mistake builds a tree, which is many times the size of its text.
const EXPLAINED_CHARS: usize = 1 << 20;

/// Where an object starts. A whole array may be on one line, so its items are counted too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineNumber {
    line: u64,
    item: Option<u64>,
}

pub(crate) fn at_line(LineNumber { line, item }: LineNumber) -> impl Fn(Error) -> Error {
    move |error| {
        match item {
            None => error.at(format!("line {line}")).with("line", line),
            Some(item) => {
                error.at(format!("line {line}, item {item}")).with("line", line).with("item", item)
            }
        }
        .because(Reason::InLine)
    }
}

/// Where the reader is in the array that holds the objects, if one does.
#[derive(Clone, Copy, PartialEq)]
enum Within {
    NoArray,
    ArrayStart,
    AfterItem,
    AfterComma,
}

/// A file, as its objects. It holds little more than one of them in memory.
pub struct Objects<R> {
    file: Decoded<R>,
    within: Within,
    items: u64,
    /// If so, errors quote none of the file.
    may_hold_secrets: bool,
    /// Tells `[]`, which has no records, from a file with nothing in it.
    pub saw_array: bool,
    /// Whether the file has ended in the middle of an object or an array.
    pub cut_short: bool,
}

impl<R: Read> Objects<R> {
    pub(crate) fn new(source: R, may_hold_secrets: bool) -> Self {
        let (file, within) = (Decoded::new(source), Within::NoArray);
        Self { file, within, items: 0, may_hold_secrets, saw_array: false, cut_short: false }
    }

    /// The text of the next object, which is valid JSON.
    pub(crate) fn next_object(&mut self) -> Result<Option<(LineNumber, String)>> {
        if !self.find_object().map_err(|error| at_line(self.line(None))(error))? {
            return Ok(None);
        }
        let item = (self.within == Within::AfterItem).then_some(self.items);
        let start = self.line(item);
        let length = self.measure_object().map_err(|error| at_line(self.line(item))(error))?;
        let text = self.file.rest()[..length].to_owned();
        self.file.pass(length);
        Ok(Some((start, text)))
    }

    fn line(&self, item: Option<u64>) -> LineNumber {
        LineNumber { line: self.file.line, item }
    }

    /// Passes what lies between objects, and says whether one follows.
    fn find_object(&mut self) -> Result<bool> {
        use Within::{AfterComma, AfterItem, ArrayStart, NoArray};
        loop {
            let next = self.next_character()?;
            self.within = match (self.within, next) {
                (NoArray, None) => return Ok(false),
                (NoArray, Some('{')) => return Ok(true),
                (ArrayStart | AfterComma, Some('{')) => {
                    (self.within, self.items) = (AfterItem, self.items + 1);
                    return Ok(true);
                }
                (NoArray, Some('[')) => {
                    (self.saw_array, self.items) = (true, 0);
                    ArrayStart
                }
                (AfterItem, Some(',')) => AfterComma,
                (ArrayStart | AfterItem, Some(']')) => NoArray,
                (_, None) => {
                    self.cut_short = true;
                    return Err(not_json("the file ends before the array's closing ]"));
                }
                (_, Some(found)) => return Err(self.unexpected(found)),
            };
            self.file.pass(1);
        }
    }

    /// Passes blanks, and looks at what follows them.
    fn next_character(&mut self) -> Result<Option<char>> {
        // Joining files leaves byte-order marks in the middle. `jq --seq` writes U+001E before each
        // object, and `copy` on Windows may end a file with U+001A.
        let blank = |it: char| it.is_whitespace() || matches!(it, '\u{feff}' | '\u{1e}' | '\u{1a}');
        loop {
            let rest = self.file.rest();
            self.file.pass(rest.len() - rest.trim_start_matches(blank).len());
            let next = self.file.rest().chars().next();
            if next.is_some() || !self.file.read_more()? {
                return Ok(next);
            }
        }
    }

    fn unexpected(&self, found: char) -> Error {
        let shown = self.excerpt(self.file.rest()).unwrap_or_else(|| "(not shown)".into());
        match (self.within, found) {
            (_, '/' | '#') => not_json(&format!("JSON has no comments, and this is one: {shown}")),
            (Within::AfterComma, ']') => not_json("trailing comma before the array's closing ]"),
            (Within::AfterItem, _) => not_json(&format!("expected `,` or `]`, and found {shown}")),
            (Within::NoArray, ',') => not_json("a comma is between objects that are in no array")
                .hint("remove the commas, or put the objects in [ ]"),
            _ => Error::invalid("file", format!("expected a JSON object, and found {shown}"))
                .hint("a record is written {\"key\": …, \"value\": …}"),
        }
    }

    /// The length of the object that the text starts with, once all of it has been read.
    fn measure_object(&mut self) -> Result<usize> {
        let mut has_more = true;
        loop {
            let rest = self.file.rest();
            // To the parser, half a number such as `1.` is a mistake, not the end of the text.
            let in_number = |it| has_more && matches!(it, '-' | '+' | '.' | 'e' | 'E');
            let text = rest.trim_end_matches(in_number);
            let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
            match values.next() {
                Some(Err(error)) if !(error.is_eof() && has_more) => {
                    self.cut_short = error.is_eof();
                    return Err(self.syntax_error(error));
                }
                Some(Ok(_)) => return Ok(values.byte_offset()),
                _ if rest.len() > OBJECT_BYTES => {
                    let why = format!("the object is longer than {} MiB", OBJECT_BYTES >> 20);
                    return Err(Error::invalid("file", why));
                }
                _ => has_more = self.file.read_more()?,
            }
        }
    }

    fn syntax_error(&self, skimmed: serde_json::Error) -> Error {
        // A full parse names causes, such as a trailing comma, that skimming does not.
        let place = |error: &serde_json::Error| (error.line() as u64, error.column() as u64);
        let text = clipped(self.file.rest(), EXPLAINED_CHARS);
        let parsed = serde_json::from_str::<serde_json::Value>(&text).err();
        let error = parsed.filter(|it| place(it) == place(&skimmed)).unwrap_or(skimmed);
        let (line, column) = match place(&error) {
            (1, column) => (self.file.line, self.file.column + column),
            (line, column) => (self.file.line + line.saturating_sub(1), column),
        };
        // Only the text itself shows that "expected value" means `NaN`, a comment or single quotes.
        let bad_line = self.file.rest().lines().nth(error.line().saturating_sub(1));
        let found = bad_line.and_then(|it| it.get(error.column().checked_sub(1)?..));
        let found = found.filter(|_| !error.is_eof()).and_then(|it| self.excerpt(it));
        let found = found.map(|it| format!(", near {it}"));
        let (why, found) = (error.to_string(), found.unwrap_or_default());
        not_json(&format!("{} at line {line} column {column}{found}", without_place(&why)))
    }

    fn excerpt(&self, text: &str) -> Option<String> {
        let line = text.lines().next().unwrap_or_default();
        (!self.may_hold_secrets).then(|| quoted(&clipped(line, 30)))
    }
}

fn not_json(why: &str) -> Error {
    Error::invalid("file", format!("it is not valid JSON: {why}"))
}

/// serde ends a message with a place that counts from the start of the object, not of the file.
pub(crate) fn without_place(message: &str) -> &str {
    let is_place = |text: &str| text.split(" column ").all(|it| it.parse::<u64>().is_ok());
    message.rsplit_once(" at line ").filter(|(_, end)| is_place(end)).map_or(message, |it| it.0)
}
