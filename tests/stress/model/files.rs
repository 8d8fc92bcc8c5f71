//! The steps that write and read a file.

use super::{Tenant, store::Place};
use crate::support::*;
use alga_host::typed::FileOptions;
use sha2::{Digest, Sha256};

fn content((upload, size): (usize, usize)) -> Vec<u8> {
    vec![upload as u8; size]
}

impl Tenant {
    pub(super) async fn upload(&mut self, ext: &Ext, at: &Place) {
        let (put, file) =
            (self.mutation("put", at), (self.random.usize(..), self.random.usize(..60)));
        let mut options = FileOptions::default();
        (options.metadata, options.size) = (Some(put["metadata"].to_string()), Some(file.1 as u64));
        (options.ttl_seconds, options.if_revision) =
            (put["ttlSeconds"].as_u64(), put["ifRevision"].as_u64());
        options.content_type = Some("a/b".into());
        let stored = async {
            let mut upload =
                ext.host.storage(ext.id, &ext.request).await?.upload(&at.1, &at.2, options).await?;
            upload.write(&content(file)).await?;
            upload.commit().await
        };
        let answer = match stored.await {
            Ok((receipt, _)) => json!({"revision": receipt.revision}),
            Err(error) => {
                json!({"error": {"code": error.code().as_str(), "details": error.details()}})
            }
        };
        let value = json!({"size": file.1, "sha256": hex::encode(Sha256::digest(content(file))), "contentType": "a/b"});
        self.compare_write(
            at.0,
            &[],
            &[merged(put, json!({"value": value, "file": file}))],
            &answer,
            None,
        );
    }

    pub(super) async fn download(&mut self, ext: &Ext, at: &Place) {
        let found = async {
            ext.host.storage(ext.id, "test").await?.file(&at.1, &at.2).await?.bytes().await
        };
        let expected = match self.model.records.get(at) {
            None => Err("NOT_FOUND"),
            _ if self.model.is_masked(at) => Err("MASKED"),
            Some(record) => Ok(content(record.file.unwrap())),
        };
        assert_eq!(found.await.map_err(|it| it.code().as_str()), expected, "{at:?}");
    }
}
