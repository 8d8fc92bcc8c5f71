//! A guest's stdout or stderr, kept up to a bound. Past it, writes succeed and are only counted.

use bytes::Bytes;
use parking_lot::Mutex;
use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};
use tokio::io::AsyncWrite;
use wasmtime_wasi::{
    cli::{IsTerminal, StdoutStream},
    p2::{OutputStream, Pollable, StreamResult},
};

const KEPT_BYTES: usize = 16 << 10;
const MARK: &str = "***";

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

    /// What was kept, with a mark in place of each of `secrets`.
    pub fn text(&self, secrets: &[String]) -> String {
        let Captured { kept, dropped } = &*self.0.lock();
        let text = hide(&String::from_utf8_lossy(kept), secrets, *dropped > 0);
        if *dropped == 0 { text } else { format!("{text}\n[{dropped} more bytes dropped]\n") }
    }
}

/// Puts a mark in place of each secret. Text that `is_cut` short may end in the start of one, so
/// as much of its end goes too.
pub fn hide(text: &str, secrets: &[String], is_cut: bool) -> String {
    let secrets = secrets.iter().filter(|secret| !secret.is_empty());
    let found = secrets.clone().flat_map(|secret| text.match_indices(secret.as_str()));
    let mut places: Vec<_> = found.map(|(at, secret)| (at, at + secret.len())).collect();
    if let Some(longest) = secrets.map(String::len).max().filter(|_| is_cut) {
        let whole = text.trim_end_matches(char::REPLACEMENT_CHARACTER).len();
        places.push((text.floor_char_boundary(whole.saturating_sub(longest - 1)), text.len()));
    }
    places.sort_unstable();
    let (mut shown, mut done) = (String::new(), 0);
    for (start, end) in places {
        if start >= done {
            shown.extend([&text[done..start], MARK]);
        }
        done = done.max(end);
    }
    shown + &text[done..]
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_hidden_where_they_overlap_and_where_the_text_is_cut() {
        let secrets = ["abcd", "cdef", ""].map(String::from);
        assert_eq!(hide("<abcdef> abc", &secrets, false), "<***> abc");
        assert_eq!(hide("<abcd> abc", &secrets, true), "<***> ***");
    }
}
