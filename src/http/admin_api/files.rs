//! Bodies that are files. Each passes through a nameless temporary file, so that it takes little
//! memory, and no slow client holds a tenant's lock or a snapshot.

use crate::http::exchange::{BODY_TIMEOUT, too_large, too_slow, unreadable};
use crate::model::limits::{BUNDLE_BYTES, KIB};
use crate::model::{Error, Result};
use axum::body::{Body, HttpBody};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderValue, header};
use http_body_util::BodyExt;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::{fs::File, time::Duration};
use tokio::time::{Instant, timeout_at};

pub const JSON_LINES: &str = "application/x-ndjson";
const PIECE_BYTES: usize = 256 * KIB;
/// For a whole file. Each piece must also follow the last within [`BODY_TIMEOUT`].
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(30 * 60);

/// What a route takes as its body.
pub struct FileKind {
    pub description: &'static str,
    pub limit: u64,
}

pub static BUNDLE: FileKind = FileKind {
    description: "A .tar.zst bundle, as `alga-host pack` writes it",
    limit: BUNDLE_BYTES as u64,
};
/// Four times a tenant's default quota.
pub static RECORDS: FileKind =
    FileKind { description: "What `alga-host import` reads", limit: 4 << 30 };
pub static TENANT: FileKind = FileKind { description: "A tenant's export", limit: RECORDS.limit };

fn cannot_spool(error: io::Error) -> Error {
    Error::internal("the file cannot be kept in the temporary folder").caused_by(error)
}

/// A request's body that has not been read yet.
pub struct Upload {
    body: Body,
    limit: u64,
}

impl Upload {
    pub fn new(body: Body, limit: u64) -> Self {
        Self { body, limit }
    }

    /// Waits for all of it.
    pub async fn receive(&mut self) -> Result<File> {
        let (body, limit) = (&mut self.body, self.limit);
        if body.size_hint().lower() > limit {
            return Err(too_large(limit));
        }
        let (mut file, mut size) = (tempfile::tempfile().map_err(cannot_spool)?, 0);
        let deadline = Instant::now() + UPLOAD_TIMEOUT;
        loop {
            let next = timeout_at(deadline.min(Instant::now() + BODY_TIMEOUT), body.frame());
            let Some(frame) = next.await.map_err(|_| too_slow())? else { break };
            let piece = frame.map_err(unreadable)?.into_data().unwrap_or_default();
            size += piece.len() as u64;
            if size > limit {
                return Err(too_large(limit));
            }
            file.write_all(&piece).map_err(cannot_spool)?;
        }
        file.rewind().map_err(cannot_spool)?;
        Ok(file)
    }
}

/// An export on its way to its temporary file.
pub struct Spool(BufWriter<File>);

/// An export that is complete, so that its status and its length can be trusted.
pub struct Download {
    file: File,
    size: u64,
}

impl Spool {
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().map_err(cannot_spool)?;
        Ok(Self(BufWriter::with_capacity(PIECE_BYTES, file)))
    }

    pub fn writer(&mut self) -> &mut BufWriter<File> {
        &mut self.0
    }

    pub fn finish(self) -> Result<Download> {
        let finish = || -> io::Result<Download> {
            let mut file = self.0.into_inner()?;
            let size = file.stream_position()?;
            file.rewind()?;
            Ok(Download { file, size })
        };
        finish().map_err(cannot_spool)
    }
}

impl Download {
    pub fn into_response(self) -> Response {
        let Self { mut file, size } = self;
        let pieces = std::iter::from_fn(move || {
            let mut piece = Vec::with_capacity(PIECE_BYTES);
            match (&mut file).take(PIECE_BYTES as u64).read_to_end(&mut piece) {
                Ok(0) => None,
                read => Some(read.map(|_| Bytes::from(piece))),
            }
        });
        let headers = [
            (header::CONTENT_TYPE, HeaderValue::from_static(JSON_LINES)),
            (header::CONTENT_LENGTH, size.into()),
        ];
        (headers, Body::from_stream(stream::iter(pieces))).into_response()
    }
}
