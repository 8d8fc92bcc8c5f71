//! A zstd stream of any number of frames, with its checksums verified and its size bounded.

use super::{in_mib, refusal, truncated};
use crate::model::limits::{BUNDLE_BYTES, BUNDLE_WINDOW_BYTES};
use ruzstd::decoding::errors::{FrameDecoderError, FrameHeaderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

/// Reads as the plain bytes of a zstd stream. Its errors are worded for a bundle's author.
pub struct Decompressed<R> {
    input: BufReader<Input<R>>,
    frame: FrameDecoder,
    has_begun: bool,
}

/// The compressed bytes. The decoder rewords its reader's errors, so this remembers why it stopped.
struct Input<R> {
    source: R,
    bytes: usize,
    stop: Option<io::Error>,
}

impl<R: Read> Read for Input<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut read = self.source.read(buffer);
        while read.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {
            read = self.source.read(buffer);
        }
        let why = match read {
            Err(error) => format!("it cannot be read: {error}"),
            Ok(count) if self.bytes + count > BUNDLE_BYTES => {
                format!("it is larger than {}", in_mib(BUNDLE_BYTES))
            }
            Ok(count) => {
                self.bytes += count;
                self.stop = (count == 0).then(truncated);
                return Ok(count);
            }
        };
        self.stop = Some(refusal(&why));
        Err(refusal(why))
    }
}

impl<R: Read> Decompressed<R> {
    pub fn new(source: R) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(BUNDLE_WINDOW_BYTES as u64);
        let input = BufReader::with_capacity(64 << 10, Input { source, bytes: 0, stop: None });
        Self { input, frame, has_begun: false }
    }

    /// Says whether there was another frame.
    fn begin_frame(&mut self) -> io::Result<bool> {
        if self.input.fill_buf()?.is_empty() {
            return if self.has_begun { Ok(false) } else { Err(refusal("it is empty")) };
        }
        match self.frame.reset(&mut self.input) {
            Ok(()) => {}
            // Parallel compressors keep notes of their own in such frames.
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                let length = u64::from(length);
                if io::copy(&mut (&mut self.input).take(length), &mut io::sink())? < length {
                    return Err(truncated());
                }
            }
            Err(error) => return Err(self.explain(error)),
        }
        self.has_begun = true;
        Ok(true)
    }

    fn explain(&mut self, error: FrameDecoderError) -> io::Error {
        use FrameDecoderError as Failed;
        self.input.get_mut().stop.take().unwrap_or_else(|| match error {
            Failed::WindowSizeTooBig { .. }
            | Failed::FrameHeaderError(FrameHeaderError::WindowTooBig { .. }) => refusal(format!(
                "its zstd window is larger than {}; compress it without --long",
                in_mib(BUNDLE_WINDOW_BYTES)
            )),
            Failed::ReadFrameHeaderError(ReadFrameHeaderError::BadMagicNumber(magic)) => {
                refusal(match magic.to_le_bytes() {
                    _ if self.has_begun => "it is damaged: other data follows the zstd stream",
                    [0x1f, 0x8b, ..] => "it is compressed with gzip, and a bundle is a .tar.zst",
                    [b'P', b'K', 3, 4] => "it is a zip archive, and a bundle is a .tar.zst",
                    _ => "it is neither an extension's folder nor a .tar.zst bundle",
                })
            }
            other => refusal(format!("it is damaged: {other}")),
        })
    }
}

impl<R: Read> Read for Decompressed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let one = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.input, one).map_err(|it| self.explain(it))?;
                continue;
            }
            let stated = self.frame.get_checksum_from_data();
            if stated.is_some() && stated != self.frame.get_calculated_checksum() {
                return Err(refusal("it is damaged: its checksum does not match"));
            }
            if !self.begin_frame()? {
                return Ok(0);
            }
        }
        self.frame.read(buffer)
    }
}
