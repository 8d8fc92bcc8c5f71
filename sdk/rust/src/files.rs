use std::io::{self, Read, Seek, SeekFrom, Write};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::bindings::alga::storage::files;
use crate::http::Response;
use crate::{Entry, Error, Namespace, Receipt, Result};

/// The most that one read gives.
const PIECE: usize = 1 << 20;
/// A call for each line of a CSV would take far longer.
const GATHERED: usize = 1 << 16;

/// The value of a file's record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FileInfo {
    pub size: u64,
    pub sha256: String,
    pub content_type: String,
}

#[derive(Debug, Clone, Default)]
pub struct FileOptions {
    /// `application/octet-stream` by default.
    pub content_type: Option<String>,
    pub metadata: Option<Value>,
    pub ttl_seconds: Option<u32>,
    pub if_revision: Option<u64>,
}

/// A namespace with `"files": true`. Its records are listed, read and deleted like any others.
pub type Files<'a> = Namespace<'a, FileInfo>;

impl Files<'_> {
    /// Begins to write a file.
    pub fn create(self, key: &str, options: FileOptions) -> Result<Upload> {
        let FileOptions { content_type, metadata, ttl_seconds, if_revision } = options;
        let metadata = metadata.as_ref().map(Value::to_string);
        let options = files::FileOptions { content_type, metadata, ttl_seconds, if_revision };
        Ok(Upload { name: files::begin_upload(self.name, key, &options)?, gathered: Vec::new() })
    }

    /// The file as it is, or as it was at a time. `None` if there is none.
    pub fn open(self, key: &str, at: Option<&str>) -> Result<Option<Reader>> {
        let found = at.map_or_else(|| self.get(key), |at| self.get_at(key, at))?;
        let (namespace, at) = (self.name.to_owned(), at.map(String::from));
        Ok(found.map(|entry| Reader { entry, namespace, at, offset: 0, ahead: Default::default() }))
    }

    /// A response whose body the host streams from a file.
    pub fn response(self, key: &str) -> Response {
        let name = format!("{}/{}", self.name, utf8_percent_encode(key, NON_ALPHANUMERIC));
        Response { headers: vec![("x-alga-file".into(), name)], ..Response::empty(200) }
    }
}

/// A file on its way in. Nobody sees it until `commit`, or that of a `Transaction` which has it.
#[derive(Debug)]
#[must_use = "nothing is stored until `commit`"]
pub struct Upload {
    name: String,
    gathered: Vec<u8>,
}

impl Upload {
    pub fn commit(mut self) -> Result<Receipt> {
        Ok(files::finish_upload(&self.send()?)?)
    }

    /// Sends what has gathered, and gives the upload's name.
    pub(crate) fn send(&mut self) -> Result<String> {
        files::write_upload(&self.name, &std::mem::take(&mut self.gathered))?;
        Ok(self.name.clone())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        let _ = files::abort_upload(&self.name);
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.gathered.len() >= GATHERED {
            self.flush()?;
        }
        let taken = &bytes[..bytes.len().min(PIECE)];
        self.gathered.extend_from_slice(taken);
        Ok(taken.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.send().map(drop).map_err(io::Error::other)
    }
}

/// One version of a file. Once that has been replaced, its reads are `RevisionMismatch`.
#[derive(Debug)]
pub struct Reader {
    pub entry: Entry<FileInfo>,
    namespace: String,
    at: Option<String>,
    offset: u64,
    ahead: io::Cursor<Vec<u8>>,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { entry: Entry { key, revision, value, .. }, namespace, at, offset, ahead } = self;
        if ahead.position() == ahead.get_ref().len() as u64 && *offset < value.size {
            let piece =
                files::read_file(namespace, key, *revision, at.as_deref(), *offset, PIECE as u32);
            *ahead = io::Cursor::new(piece.map_err(|it| io::Error::other(Error::from(it)))?);
        }
        ahead.read(buffer).inspect(|count| *offset += *count as u64)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
            SeekFrom::End(by) => self.entry.value.size.checked_add_signed(by),
        };
        (self.offset, self.ahead) =
            (offset.ok_or(io::ErrorKind::InvalidInput)?, Default::default());
        Ok(self.offset)
    }
}

/// So that `?` works on the reads and writes of files.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|other| Self::new(crate::ErrorCode::InternalError, other))
    }
}
