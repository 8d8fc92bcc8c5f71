//! Takes the JSON objects out of a file one at a time: from lines, from indented text, or from arrays.

use crate::model::{Error, Reason, Result, text::NOT_TEXT};
use encoding_rs::{Decoder, UTF_8};
use serde::de::IgnoredAny;
use std::io::Read;

/// An install's line holds its schemas; no other object comes near this.
const OBJECT_BYTES: usize = 72 << 20;
const CHUNK_BYTES: usize = 64 << 10;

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

/// A file, as its objects. It holds little more than one of them in memory.
pub struct Objects<R> {
    source: R,
    /// Absent once the file has ended.
    decoder: Option<Decoder>,
    /// What has been read, of which the first `taken` bytes have been passed.
    text: String,
    taken: usize,
    /// Where the rest begins. Inside an array, `item` counts the objects so far.
    at: LineNumber,
    /// Tells `[]`, which has no records, from a file with nothing in it.
    pub saw_array: bool,
}

impl<R: Read> Objects<R> {
    pub fn new(source: R) -> Self {
        let (decoder, at) = (Some(UTF_8.new_decoder()), LineNumber { line: 1, item: None });
        Self { source, decoder, text: String::new(), taken: 0, at, saw_array: false }
    }

    /// The text of the next object, which is valid JSON. No error quotes the file: it may hold secrets.
    pub fn next_object(&mut self) -> Result<Option<(LineNumber, String)>> {
        let length =
            self.find_object().map_err(|why| at_line(self.at)(Error::invalid("file", why)))?;
        Ok(length.map(|length| (self.at, self.pass(length).to_owned())))
    }

    /// Passes what lies before the next object, and gives that one's length.
    fn find_object(&mut self) -> Result<Option<usize>, String> {
        loop {
            let Some(next) = self.text[self.taken..].chars().next() else {
                if self.read_more()? {
                    continue;
                }
                let unclosed = "the file is truncated: it ends before the array's closing ]";
                return self.at.item.map_or(Ok(None), |_| Err(unclosed.into()));
            };
            match (next, &mut self.at.item) {
                ('{', item) => {
                    *item = item.map(|count| count + 1);
                    return self.measure_object().map(Some);
                }
                ('[', None) => (self.at.item, self.saw_array) = (Some(0), true),
                (']', Some(_)) => self.at.item = None,
                // Joining files leaves byte-order marks in the middle. `jq --seq` writes U+001E before
                // each object, and `copy` on Windows may end a file with U+001A.
                (',' | '\u{feff}' | '\u{1e}' | '\u{1a}', _) => {}
                _ if next.is_whitespace() => {}
                _ => {
                    return Err(r#"expected a JSON object, such as {"key": …, "value": …}; a comment or CSV will not do"#.into());
                }
            }
            self.pass(next.len_utf8());
        }
    }

    fn measure_object(&mut self) -> Result<usize, String> {
        loop {
            let (rest, has_more) = (&self.text[self.taken..], self.decoder.is_some());
            // To the parser, half a number such as `1.` is a mistake, not the end of the text.
            let text =
                rest.trim_end_matches(|it| has_more && matches!(it, '-' | '+' | '.' | 'e' | 'E'));
            let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
            let Some(Err(error)) = values.next() else { return Ok(values.byte_offset()) };
            if !error.is_eof() {
                let (why, line) = (error.to_string(), self.at.line + error.line() as u64 - 1);
                return Err(format!(
                    "it is not valid JSON: {} on line {line}",
                    without_place(&why)
                ));
            } else if rest.len() > OBJECT_BYTES {
                return Err(format!("the object is longer than {} MiB", OBJECT_BYTES >> 20));
            } else if !self.read_more()? {
                return Err("the file is truncated: it ends inside this object".into());
            }
        }
    }

    fn pass(&mut self, bytes: usize) -> &str {
        let passed = &self.text[self.taken..][..bytes];
        self.at.line += passed.matches('\n').count() as u64;
        self.taken += bytes;
        passed
    }

    /// Says whether the file had more. It reads as much again as it holds, so starting over stays linear.
    fn read_more(&mut self) -> Result<bool, String> {
        let Some(decoder) = &mut self.decoder else { return Ok(false) };
        self.text.drain(..std::mem::take(&mut self.taken));
        let (mut chunk, wanted) = (Vec::new(), self.text.len().max(CHUNK_BYTES));
        let read = self.source.by_ref().take(wanted as u64).read_to_end(&mut chunk);
        let is_last = read.map_err(|error| error.to_string())? < wanted;
        self.text.reserve(decoder.max_utf8_buffer_length(chunk.len()).unwrap_or(0));
        let (result, _) =
            decoder.decode_to_string_without_replacement(&chunk, &mut self.text, is_last);
        let broken = (result != encoding_rs::DecoderResult::InputEmpty).then_some(self.text.len());
        if let Some(at) = self.text.find('\0').or(broken) {
            self.pass(at);
            return Err(format!("it {NOT_TEXT}"));
        }
        self.decoder.take_if(|_| is_last);
        Ok(true)
    }
}

/// serde ends a message with a place that counts from the start of the object, not of the file.
pub(crate) fn without_place(message: &str) -> &str {
    let is_place = |text: &str| text.split(" column ").all(|it| it.parse::<u64>().is_ok());
    message.rsplit_once(" at line ").filter(|(_, end)| is_place(end)).map_or(message, |it| it.0)
}
