//! Reads a file line by line in constant memory, however it was encoded.

use crate::model::{Error, Result, text::sniff_encoding};
use encoding_rs::{Decoder, DecoderResult};
use std::io::Read;

const CHUNK_BYTES: u64 = 64 << 10;
/// An install's line holds its schemas; no other comes near this.
const LINE_BYTES: usize = 72 << 20;

pub struct Lines<R> {
    source: R,
    decoder: Option<Decoder>,
    /// Decoded text, of which the first `taken` bytes have been returned.
    text: String,
    taken: usize,
    ending: Option<Ending>,
    /// Of the line returned last, counting blank ones.
    pub number: u64,
}

#[derive(Clone, Copy)]
enum Ending {
    Clean,
    Malformed(&'static str),
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self { source, decoder: None, text: String::new(), taken: 0, ending: None, number: 0 }
    }

    /// The next line that is not blank.
    pub fn next_line(&mut self) -> Result<Option<String>> {
        let mut searched = 0;
        self.number += 1;
        loop {
            let rest = &self.text[self.taken..];
            let length = match (rest[searched..].find('\n'), self.ending) {
                (Some(at), _) => searched + at + 1,
                (None, Some(Ending::Clean)) if rest.is_empty() => return Ok(None),
                (None, Some(Ending::Clean)) => rest.len(),
                (None, Some(Ending::Malformed(encoding))) => {
                    return Err(Error::invalid(
                        "file",
                        format!("it is not valid {encoding}; save the file as UTF-8"),
                    ));
                }
                (None, None) if rest.len() > LINE_BYTES => {
                    return Err(Error::invalid(
                        "file",
                        format!("it is longer than {} MiB", LINE_BYTES >> 20),
                    ));
                }
                (None, None) => {
                    searched = rest.len();
                    self.decode_more()?;
                    continue;
                }
            };
            // Joining files that each begin with a byte-order mark leaves marks in the middle.
            let line = rest[..length].trim_start_matches('\u{feff}').trim();
            self.taken += length;
            if !line.is_empty() {
                return Ok(Some(line.to_owned()));
            }
            (searched, self.number) = (0, self.number + 1);
        }
    }

    fn decode_more(&mut self) -> Result<()> {
        self.text.drain(..std::mem::take(&mut self.taken));
        let mut chunk = Vec::new();
        let read = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk);
        let last = read.map_err(|error| Error::invalid("file", error.to_string()))? == 0;
        let decoder = self
            .decoder
            .get_or_insert_with(|| sniff_encoding(&chunk).0.new_decoder_with_bom_removal());
        self.text
            .reserve(decoder.max_utf8_buffer_length_without_replacement(chunk.len()).unwrap_or(0));
        self.ending =
            match decoder.decode_to_string_without_replacement(&chunk, &mut self.text, last).0 {
                DecoderResult::InputEmpty => last.then_some(Ending::Clean),
                _ => Some(Ending::Malformed(decoder.encoding().name())),
            };
        Ok(())
    }
}
