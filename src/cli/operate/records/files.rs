//! `storage upload` and `storage download`.

use crate::admin::parse_moment;
use crate::cli::operate::naming::Namespace;
use crate::cli::options::whole_number;
use crate::cli::terminal::{output::Report, output_file::OutputFile};
use crate::model::{Guard, Millis};
use crate::storage::{Storage, files::FileOptions};
use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use std::{fs::File, io::Read, path::PathBuf};

/// The most that one read gives.
const PIECE_BYTES: usize = 1 << 20;

#[derive(Args)]
pub struct Upload {
    #[command(flatten)]
    pub place: Namespace,
    /// The record's key
    key: String,
    /// The file to read; /dev/stdin is standard input
    file: PathBuf,
    /// Such as text/csv [default: application/octet-stream]
    #[arg(long, value_name = "TYPE")]
    content_type: Option<String>,
    /// A JSON object
    #[arg(long, value_name = "JSON")]
    metadata: Option<String>,
    /// From 60 to 2592000 [default: no expiry]
    #[arg(long, value_name = "N", value_parser = whole_number)]
    ttl_seconds: Option<u64>,
    /// Act only if the record is at this revision; 0 means absent
    #[arg(long, value_name = "N", value_parser = whole_number)]
    if_revision: Option<u64>,
}

impl Upload {
    pub async fn run(&self, storage: &Storage) -> Result<Report> {
        let unreadable = || format!("cannot read {}", self.file.display());
        let mut input = File::open(&self.file).with_context(unreadable)?;
        let options = FileOptions {
            content_type: self.content_type.clone(),
            metadata: self.metadata.clone(),
            ttl_seconds: self.ttl_seconds,
            if_revision: self.if_revision,
            size: input
                .metadata()
                .ok()
                .filter(|it| it.is_file() && it.len() > 0)
                .map(|it| it.len()),
        };
        let (mut upload, mut piece) = (
            storage.upload(&self.place.namespace, &self.key, options).await?,
            vec![0; PIECE_BYTES],
        );
        while let read @ 1.. = input.read(&mut piece).with_context(unreadable)? {
            upload.write(&piece[..read]).await?;
        }
        let (receipt, info) = upload.finish().await?;
        let text = format!("Stored {} bytes as revision {}", info.size, receipt.revision);
        Ok(Report::new(json!({"key": self.key, "revision": receipt.revision, "value": info}), text))
    }
}

#[derive(Args)]
pub struct Download {
    #[command(flatten)]
    pub place: Namespace,
    /// The record's key
    key: String,
    /// The file to write; /dev/stdout is standard output
    file: PathBuf,
    /// As it was then: 2025-10-08T19:00:00Z, a date in UTC, or how long ago, as 2h
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    at: Option<Millis>,
}

impl Download {
    pub async fn run(&self, storage: &Storage) -> Result<Report> {
        let file =
            storage.file_if(&self.place.namespace, &self.key, self.at, Guard::default()).await?;
        let unwritable = || format!("cannot write {}", self.file.display());
        let mut output = OutputFile::create(&self.file).with_context(unwritable)?;
        for offset in (0..file.info().size).step_by(PIECE_BYTES) {
            output
                .writer()
                .write_all(&file.read(offset, PIECE_BYTES as u64).await?)
                .with_context(unwritable)?;
        }
        output.finish().with_context(unwritable)?;
        Ok(Report::new(
            json!({"key": self.key, "revision": file.revision(), "value": file.info()}),
            "",
        ))
    }
}
