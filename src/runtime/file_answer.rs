//! A guest's answer whose body is a stored file.

use crate::model::{Error, Result};
use crate::storage::{Storage, files::File};
use bytes::Bytes;
use http::{HeaderValue, Response, header::CONTENT_TYPE};
use percent_encoding::percent_decode;

const FILE_HEADER: &str = "x-alga-file";

/// Opens the file that a response names, with the guest's own authority, and puts it among its extensions.
pub async fn attach_file(
    mut response: Response<Bytes>,
    storage: impl FnOnce() -> Storage,
) -> Result<Response<Bytes>> {
    let Some(name) = response.headers_mut().remove(FILE_HEADER) else { return Ok(response) };
    let name = percent_decode(name.as_bytes()).decode_utf8().unwrap_or_default();
    let malformed = || {
        Error::internal(format!("the extension's {FILE_HEADER} is not NAMESPACE/KEY"))
            .retryable(false)
    };
    let (namespace, key) = name.split_once('/').ok_or_else(malformed)?;
    let file = Box::pin(storage().file(namespace, key)).await?;
    if let Ok(stored) = HeaderValue::try_from(&file.info().content_type) {
        response.headers_mut().entry(CONTENT_TYPE).or_insert(stored);
    }
    response.extensions_mut().insert(file);
    Ok(response)
}

/// Reads that file into the body, for a door that cannot stream.
pub async fn with_whole_file(mut response: Response<Bytes>, most: u64) -> Result<Response<Bytes>> {
    if let Some(file) = response.extensions_mut().remove::<File>() {
        if file.info().size > most {
            return Err(Error::internal(format!(
                "the extension's file is larger than this route's {most} bytes"
            ))
            .retryable(false));
        }
        *response.body_mut() = Box::pin(file.bytes()).await?.into();
    }
    Ok(response)
}
