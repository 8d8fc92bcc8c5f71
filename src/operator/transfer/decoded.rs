//! A file's text, a piece at a time, however it was encoded.

use crate::model::{Error, Result, text::sniff_encoding};
use encoding_rs::{Decoder, DecoderResult};
use std::io::Read;

const CHUNK_BYTES: usize = 64 << 10;

/// How files that are not JSON text begin, and what to tell whoever brings one.
const OTHER_FILES: [(&[u8], &str); 6] = [
    (b"\x1f\x8b", "it is compressed with gzip; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd; unpack it first"),
    (b"PK\x03\x04", "it is a zip archive or a spreadsheet, not JSON"),
    (b"SQLite format 3\0", "it is a SQLite database, not JSON; export from it first"),
    (b"\xff\xfe\0\0", "it is UTF-32; save the file as UTF-8"),
    (b"\0\0\xfe\xff", "it is UTF-32; save the file as UTF-8"),
];

/// A window on a file, which knows where in the file it is.
pub struct Decoded<R> {
    source: R,
    decoder: Option<Decoder>,
    /// Of which the first `taken` bytes have been passed.
    text: String,
    taken: usize,
    ending: Option<Ending>,
    /// The line that [`Self::rest`] starts on, from 1.
    pub line: u64,
    /// The bytes of that line that come before it.
    pub column: u64,
}

/// Why no more text will come: the file's end, or a byte that the named encoding forbids.
#[derive(Clone, Copy)]
enum Ending {
    Clean,
    Malformed(&'static str),
}

impl<R: Read> Decoded<R> {
    pub(crate) fn new(source: R) -> Self {
        let text = String::new();
        Self { source, decoder: None, text, taken: 0, ending: None, line: 1, column: 0 }
    }

    /// What has been read and not yet passed.
    pub(crate) fn rest(&self) -> &str {
        &self.text[self.taken..]
    }

    pub(crate) fn pass(&mut self, bytes: usize) {
        let passed = &self.text[self.taken..][..bytes];
        self.line += passed.matches('\n').count() as u64;
        self.column = match passed.rfind('\n') {
            Some(at) => (bytes - at - 1) as u64,
            None => self.column + bytes as u64,
        };
        self.taken += bytes;
    }

    /// Adds to [`Self::rest`], and says whether the file had more.
    ///
    /// It reads as much again as it holds, so a caller that starts over each time stays linear.
    pub(crate) fn read_more(&mut self) -> Result<bool> {
        match self.ending {
            Some(Ending::Clean) => return Ok(false),
            Some(Ending::Malformed(encoding)) => {
                // The place to report is that of the bad byte.
                self.pass(self.rest().len());
                let why = format!("it is not valid {encoding}; save the file as UTF-8");
                return Err(Error::invalid("file", why));
            }
            None => {}
        }
        self.text.drain(..std::mem::take(&mut self.taken));
        let (mut chunk, wanted) = (Vec::new(), self.text.len().max(CHUNK_BYTES));
        let read = self.source.by_ref().take(wanted as u64).read_to_end(&mut chunk);
        let last = read.map_err(|error| Error::invalid("file", error.to_string()))? < wanted;
        if self.decoder.is_none()
            && let Some((_, why)) = OTHER_FILES.iter().find(|(start, _)| chunk.starts_with(start))
        {
            return Err(Error::invalid("file", *why));
        }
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
        Ok(true)
    }
}
