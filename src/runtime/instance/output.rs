//! A guest's stdout or stderr, kept up to a bound. Past it, writes succeed and are only counted.

use super::redact::Printed;
use bytes::Bytes;
use parking_lot::Mutex;
use std::task::{Context, Poll};
use std::{io, pin::Pin, sync::Arc};
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

const KEPT_BYTES: usize = 16 << 10;

/// One output stream of one invocation. Clones write to the same buffer.
#[derive(Clone, Default)]
pub struct Capture(Arc<Mutex<Captured>>);

#[derive(Default)]
struct Captured {
    kept: Vec<u8>,
    dropped: usize,
}

impl Capture {
    fn push(&self, bytes: &[u8]) {
        let mut captured = self.0.lock();
        let (kept, rest) = bytes.split_at(bytes.len().min(KEPT_BYTES - captured.kept.len()));
        captured.kept.extend(kept);
        captured.dropped += rest.len();
    }

    pub fn push_line(&self, label: &str, text: &str) {
        [label, text, "\n"].iter().for_each(|part| self.push(part.as_bytes()));
    }

    pub fn printed(&self) -> Printed {
        let Captured { kept, dropped } = &*self.0.lock();
        let mut text = String::from_utf8_lossy(kept).into_owned();
        if *dropped == 0 {
            return Printed { text, cut_at: None };
        }
        // The cut may have gone through a character.
        let cut_at = Some(text.trim_end_matches(char::REPLACEMENT_CHARACTER).len());
        text += &format!("\n[{dropped} more bytes dropped]\n");
        Printed { text, cut_at }
    }
}

impl IsTerminal for Capture {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Capture {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Capture {
    async fn ready(&mut self) {}
}

impl OutputStream for Capture {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.push(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(64 << 10)
    }

    /// The default allocates as many bytes as the guest names.
    fn write_zeroes(&mut self, count: usize) -> StreamResult<()> {
        self.push(&vec![0; count.min(KEPT_BYTES + 1)]);
        Ok(())
    }
}

impl AsyncWrite for Capture {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.push(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
