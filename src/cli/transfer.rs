//! `export` and `import`, and the files that they and `tenant export|import` use.

use super::{
    naming::One,
    options::Globals,
    output::{Report, progress, remark, stdout},
    output_file::OutputFile,
};
use crate::{
    model::Error,
    operator::transfer::{Exported, ImportOptions, MaskPolicy},
};
use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use std::{
    fs::File,
    io::{BufWriter, Read, Write, stdin},
    path::{Path, PathBuf},
};

#[derive(Args)]
pub struct Destination {
    /// Write to this file, which appears only when complete [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Export masked records too; this is audited
    #[arg(long)]
    include_masked: bool,
    /// Leave masked records out instead of failing
    #[arg(long, conflicts_with = "include_masked")]
    skip_masked: bool,
}

impl Destination {
    pub async fn write(
        &self,
        export: impl AsyncFnOnce(MaskPolicy, &mut dyn Write) -> Result<Exported, Error>,
    ) -> Result<Report> {
        let masks = MaskPolicy::from_flags(self.include_masked, self.skip_masked)?;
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
pub struct Origin {
    /// A file of JSON objects, as lines, indented or in an array; or - for standard input
    file: PathBuf,
    /// Skip schemas and quotas, for records that already failed them where they came from, and leave out secrets that do not decrypt
    #[arg(long)]
    pub force: bool,
}

impl Origin {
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

impl Export {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let (operator, id) = self.one.find(globals).await?;
        self.to.write(async |masks, out| operator.export_install(id, masks, out).await).await
    }
}

#[derive(Args)]
pub struct Import {
    #[command(flatten)]
    one: One,
    #[command(flatten)]
    from: Origin,
    /// The namespace of records that name none, as in a `wrangler kv bulk` file
    #[arg(long, value_name = "NS")]
    namespace: Option<String>,
    /// Each value is a string that holds JSON; store that JSON instead of the string
    #[arg(long)]
    parse_values: bool,
}

impl Import {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let Self { one, from, namespace, parse_values } = self;
        let options = ImportOptions { namespace, parse_values, force: from.force };
        let (operator, id) = one.find(globals).await?;
        let done = operator.import_install(id, from.open()?, &options).await;
        let done = done.map_err(|it| from.blame(it))?;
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
        Ok(Report::new(json!(done), text))
    }
}
