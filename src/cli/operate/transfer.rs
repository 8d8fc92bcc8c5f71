//! `export` and `import`, and the files that they and `tenant export|import` use.

use super::naming::One;
use crate::admin::{Admin, Exported, ImportOptions, MaskPolicy, transfer::MaskFlags};
use crate::cli::terminal::output::{Report, progress, remark, stdout};
use crate::cli::terminal::output_file::OutputFile;
use crate::model::Error;
use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use std::fs::File;
use std::io::{BufWriter, Read, Write, stdin};
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct Destination {
    /// Write to this file, which appears only when complete [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    masks: MaskFlags,
}

impl Destination {
    pub async fn write(
        &self,
        export: impl AsyncFnOnce(MaskPolicy, &mut dyn Write) -> Result<Exported, Error>,
    ) -> Result<Report> {
        let masks = self.masks.policy()?;
        let run = async |out: &mut dyn Write| {
            let counted = progress(None, "{spinner} exported {bytes} ({elapsed})").wrap_write(out);
            export(masks, &mut BufWriter::with_capacity(256 << 10, counted)).await
        };
        let Some(path) = &self.output else {
            remark(&format!("Exported {} records", run(&mut stdout()).await?.records));
            return Ok(Report::default());
        };
        let cannot_write = || format!("cannot write {}", path.display());
        let mut file = OutputFile::create(path).with_context(cannot_write)?;
        let done = run(file.writer()).await?;
        file.finish().with_context(cannot_write)?;
        Ok(Report::new(
            json!(done),
            format!("Exported {} records to {}", done.records, path.display()),
        ))
    }
}

#[derive(Args)]
pub struct Input {
    /// A file of JSON objects, as lines, indented or in an array; or - for standard input
    file: PathBuf,
}

impl Input {
    pub fn open(&self) -> Result<Box<dyn Read>> {
        if self.file == Path::new("-") {
            return Ok(Box::new(
                progress(None, "{spinner} imported {bytes} ({elapsed})").wrap_read(stdin()),
            ));
        }
        let file = File::open(&self.file)
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        let bar = progress(
            Some(file.metadata()?.len()),
            "importing {wide_bar} {bytes}/{total_bytes} ({eta})",
        );
        Ok(Box::new(bar.wrap_read(file)))
    }

    pub fn blame(&self, error: Error) -> Error {
        error.at(self.file.display())
    }
}

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    to: Destination,
}

pub async fn export(admin: Admin, Export { one, to }: Export) -> Result<Report> {
    let id = admin.install_id(one.install).await?;
    to.write(async |masks, out| admin.export(id, masks, out).await).await
}

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    from: Input,
    #[command(flatten)]
    options: ImportOptions,
}

pub async fn import(admin: Admin, Import { one, from, options }: Import) -> Result<Report> {
    let id = admin.install_id(one.install).await?;
    let done = admin.import(id, from.open()?, &options).await.map_err(|it| from.blame(it))?;
    let mut text = format!("Imported {} records", done.records);
    if done.renumbered > 0 {
        text += &format!("; {} got a new revision, as theirs was taken", done.renumbered);
    }
    if done.expired > 0 {
        text += &format!("; {} had expired, and were left out", done.expired);
    }
    if done.superseded > 0 {
        text += &format!("; {} gave way to changes that came meanwhile", done.superseded);
    }
    Ok(Report::new(done, text))
}
