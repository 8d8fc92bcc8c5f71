//! `pack`.

use super::project::warn;
use crate::cli::terminal::{output::Report, output_file::OutputFile};
use crate::installs::{Packed, pack};
use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::HumanBytes;
use serde_json::json;
use sha2::{Digest, Sha256};
use std::path::PathBuf;

#[derive(Args)]
pub struct Pack {
    /// The folder that holds manifest.json, once it is built
    dir: PathBuf,
    /// The bundle to write, such as bundle.tar.zst; it appears only when complete
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
}

impl Pack {
    pub async fn run(self) -> Result<Report> {
        let Packed { package, files, bytes } = pack(&self.dir).await?;
        warn(&package);
        let file = self.output.display().to_string();
        if let Ok(output) = self.output.canonicalize() {
            let mut packed = files.iter().flat_map(|name| self.dir.join(name).canonicalize());
            ensure!(packed.all(|it| it != output), "{file} is one of the files to pack");
        }
        let write = || {
            let mut output = OutputFile::create(&self.output)?;
            output.writer().write_all(&bytes)?;
            anyhow::Ok(output.finish()?)
        };
        write().with_context(|| format!("cannot write {file}"))?;
        let (name, version, size) = (&package.name, &package.version, bytes.len() as u64);
        let sha256 = hex::encode(Sha256::digest(&bytes));
        let text = format!(
            "Packed {name} {version} into {file}: {} files, {}, sha256:{sha256}",
            files.len(),
            HumanBytes(size)
        );
        Ok(Report::new(
            json!({"name": name, "version": version, "file": file, "files": files, "bytes": size, "sha256": sha256, "warnings": package.warnings}),
            text,
        ))
    }
}
