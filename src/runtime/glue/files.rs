//! The WIT door for `files`.

use super::bindings::alga::storage::{atomic, files, jobs, types};
use super::{Answer, commit, history::time, jobs::requests, receipt};
use crate::model::Result;
use crate::storage::{Storage, files::FileOptions};

impl files::Host for Storage {
    async fn begin_upload(
        &mut self,
        namespace: String,
        key: String,
        options: files::FileOptions,
    ) -> Answer<String> {
        let files::FileOptions { content_type, metadata, ttl_seconds, if_revision } = options;
        let options = FileOptions {
            content_type,
            metadata,
            ttl_seconds: ttl_seconds.map(u64::from),
            if_revision,
            size: None,
        };
        Ok(self.hold_upload(None, self.upload(&namespace, &key, options).await?)?)
    }

    async fn write_upload(&mut self, name: String, bytes: Vec<u8>) -> Answer<()> {
        let mut upload = self.take_upload(&name)?;
        upload.write(&bytes).await?;
        Ok(self.hold_upload(Some(name), upload).map(drop)?)
    }

    async fn finish_upload(&mut self, name: String) -> Answer<types::Receipt> {
        let upload = self.take_upload(&name)?;
        Ok(receipt(upload.key().to_owned(), upload.finish().await?.0))
    }

    async fn abort_upload(&mut self, name: String) -> Answer<()> {
        drop(self.take_upload(&name));
        Ok(())
    }

    async fn commit_files(
        &mut self,
        checks: Vec<atomic::Check>,
        steps: Vec<atomic::Step>,
        uploads: Vec<String>,
        new: Vec<jobs::NewJob>,
        finish: bool,
    ) -> Answer<jobs::Committed> {
        let uploads = uploads.iter().map(|name| self.take_upload(name)).collect::<Result<_>>()?;
        let (outcomes, job_ids) =
            commit(self, checks, steps, uploads, requests(new, finish)).await?;
        Ok(jobs::Committed { outcomes, job_ids })
    }

    async fn read_file(
        &mut self,
        namespace: String,
        key: String,
        revision: u64,
        at: Option<String>,
        offset: u64,
        length: u32,
    ) -> Answer<Vec<u8>> {
        let file = self
            .file_if(&namespace, &key, at.as_deref().map(time).transpose()?, Some(revision).into())
            .await?;
        Ok(file.read(offset, length.into()).await?)
    }
}
