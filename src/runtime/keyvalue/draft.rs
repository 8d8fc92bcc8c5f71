//! Translates `wasi:keyvalue@0.2.0-draft`, which wasmtime and wasmCloud serve.

use super::{KeyValue, bad_handle, describe};
use crate::model::{Error, ErrorCode, Reason};
use crate::storage::{Bucket, KeyPage};
use bindings::wasi::keyvalue::{atomics, batch, store};
use wasmtime::component::Resource;

pub mod bindings {
    wasmtime::component::bindgen!({
        path: "wit/keyvalue/draft.wit",
        world: "imports",
        imports: { default: async },
        with: { "wasi:keyvalue/store.bucket": crate::storage::Bucket },
    });
}

type Answer<T> = Result<T, store::Error>;
type Handle = Resource<Bucket>;

impl From<Error> for store::Error {
    fn from(error: Error) -> Self {
        match error.code() {
            ErrorCode::Unauthorized if *error.reason() == Reason::Undeclared => Self::NoSuchStore,
            ErrorCode::Unauthorized => Self::AccessDenied,
            _ => Self::Other(describe(&error)),
        }
    }
}

impl store::Host for KeyValue {
    async fn open(&mut self, name: String) -> Answer<Handle> {
        let bucket = self.storage.open_bucket(&name).await?;
        Ok(self.hold(bucket)?)
    }
}

impl store::HostBucket for KeyValue {
    async fn get(&mut self, bucket: Handle, key: String) -> Answer<Option<Vec<u8>>> {
        Ok(self.bucket(&bucket)?.get(key).await?)
    }

    async fn set(&mut self, bucket: Handle, key: String, value: Vec<u8>) -> Answer<()> {
        Ok(self.bucket(&bucket)?.set(key, &value).await?)
    }

    async fn delete(&mut self, bucket: Handle, key: String) -> Answer<()> {
        Ok(self.bucket(&bucket)?.delete(key).await?)
    }

    async fn exists(&mut self, bucket: Handle, key: String) -> Answer<bool> {
        Ok(self.bucket(&bucket)?.exists(key).await?)
    }

    async fn list_keys(
        &mut self,
        bucket: Handle,
        cursor: Option<u64>,
    ) -> Answer<store::KeyResponse> {
        let bucket = self.handles.get(&bucket).map_err(bad_handle)?;
        let KeyPage { keys, cursor } = self.cursors.list_keys(bucket, cursor).await?;
        Ok(store::KeyResponse { keys, cursor })
    }

    async fn drop(&mut self, bucket: Handle) -> wasmtime::Result<()> {
        self.release(bucket)
    }
}

impl atomics::Host for KeyValue {
    async fn increment(&mut self, bucket: Handle, key: String, by: u64) -> Answer<u64> {
        Ok(self.bucket(&bucket)?.increment_unsigned(key, by).await?)
    }
}

impl batch::Host for KeyValue {
    async fn get_many(
        &mut self,
        bucket: Handle,
        keys: Vec<String>,
    ) -> Answer<Vec<Option<(String, Vec<u8>)>>> {
        let values = self.bucket(&bucket)?.get_many(&keys, self.answer_bytes).await?;
        Ok(keys.into_iter().zip(values).map(|(key, value)| Some((key, value?))).collect())
    }

    async fn set_many(&mut self, bucket: Handle, pairs: Vec<(String, Vec<u8>)>) -> Answer<()> {
        Ok(self.bucket(&bucket)?.set_many(&pairs).await?)
    }

    async fn delete_many(&mut self, bucket: Handle, keys: Vec<String>) -> Answer<()> {
        Ok(self.bucket(&bucket)?.delete_many(&keys).await?)
    }
}
