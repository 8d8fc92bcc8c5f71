//! How long a connection may wait for its next request.
//!
//! hyper has one timeout, which runs from the end of a response to the end of the next request's
//! head. We want a long one while the connection is idle and a short one once a head has begun. So
//! the stream notes the first byte, and the timer that hyper is given moves its deadline then.

use hyper::rt::{Sleep, Timer};
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// From a request's first byte to the end of its head.
const HEAD_TIMEOUT: Duration = Duration::from_secs(15);

/// A connection's timer. hyper starts a sleep on it each time that it begins to wait for a head.
#[derive(Clone, Default)]
pub struct HeadTimer {
    bytes_came: Arc<AtomicBool>,
}

/// A stream that tells its timer when bytes arrive.
pub struct Watched<'a> {
    stream: &'a mut TcpStream,
    timer: HeadTimer,
}

/// Ends at the idle deadline, or [`HEAD_TIMEOUT`] after the first byte.
struct HeadSleep {
    sleep: Pin<Box<tokio::time::Sleep>>,
    /// Taken when the head begins, so that later bytes buy no more time.
    bytes_came: Option<Arc<AtomicBool>>,
}

impl HeadTimer {
    pub fn watch<'a>(&self, stream: &'a mut TcpStream) -> Watched<'a> {
        Watched { stream, timer: self.clone() }
    }
}

impl Timer for HeadTimer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn Sleep>> {
        self.sleep_until(Instant::now() + duration)
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn Sleep>> {
        self.bytes_came.store(false, Relaxed);
        let sleep = Box::pin(tokio::time::sleep_until(deadline.into()));
        Box::pin(HeadSleep { sleep, bytes_came: Some(self.bytes_came.clone()) })
    }
}

impl Sleep for HeadSleep {}

impl Future for HeadSleep {
    type Output = ();

    // hyper polls this after every read that leaves the head unfinished.
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if self.bytes_came.take_if(|came| came.load(Relaxed)).is_some() {
            self.sleep.as_mut().reset((Instant::now() + HEAD_TIMEOUT).into());
        }
        self.sleep.as_mut().poll(context)
    }
}

impl AsyncRead for Watched<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut *self.stream).poll_read(context, buffer);
        if read.is_ready() {
            self.timer.bytes_came.store(true, Relaxed);
        }
        read
    }
}

impl AsyncWrite for Watched<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.stream).poll_write_vectored(context, pieces)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream).poll_shutdown(context)
    }
}
