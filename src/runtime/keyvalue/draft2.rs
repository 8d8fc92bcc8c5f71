//! Translates `wasi:keyvalue@0.2.0-draft2`, which Spin serves.

use super::{KeyValue, bad_handle, describe, either_item::EitherItem};
use crate::model::{Error, ErrorCode};
use crate::storage::{Bucket, KeyPage, Swap};
use bindings::wasi::keyvalue::{atomics, store};
use wasmtime::component::{HasSelf, Linker, Resource};

pub mod bindings {
    wasmtime::component::bindgen!({
        path: "wit/keyvalue/draft2.wit",
        world: "imports",
        imports: { default: async },
        with: {
            "wasi:keyvalue/store.bucket": crate::storage::Bucket,
            "wasi:keyvalue/atomics.cas": crate::storage::Swap,
        },
    });
}

type Answer<T> = Result<T, store::Error>;
type Handle = Resource<Bucket>;

impl From<Error> for store::Error {
    fn from(error: Error) -> Self {
        match error.code() {
            // Guests of this draft expect the same for a bucket that their manifest leaves out.
            ErrorCode::Unauthorized => Self::AccessDenied,
            _ => Self::Other(describe(&error)),
        }
    }
}

impl From<Error> for atomics::CasError {
    fn from(error: Error) -> Self {
        Self::StoreError(error.into())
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
        cursor: Option<String>,
    ) -> Answer<store::KeyResponse> {
        let KeyPage { keys, cursor } = self.bucket(&bucket)?.list_keys(cursor).await?;
        Ok(store::KeyResponse { keys, cursor })
    }

    async fn drop(&mut self, bucket: Handle) -> wasmtime::Result<()> {
        self.release(bucket)
    }
}

impl atomics::Host for KeyValue {
    async fn increment(&mut self, bucket: Handle, key: String, by: i64) -> Answer<i64> {
        Ok(self.bucket(&bucket)?.increment(key, by).await?)
    }

    async fn swap(&mut self, cas: Resource<Swap>, value: Vec<u8>) -> Result<(), atomics::CasError> {
        let swap = self.handles.delete(cas).map_err(bad_handle)?;
        match swap.finish(&value).await? {
            None => Ok(()),
            Some(fresh) => Err(atomics::CasError::CasFailed(self.hold(fresh)?)),
        }
    }
}

impl atomics::HostCas for KeyValue {
    async fn new(&mut self, bucket: Handle, key: String) -> Answer<Resource<Swap>> {
        let swap = self.bucket(&bucket)?.begin_swap(key).await?;
        Ok(self.hold(swap)?)
    }

    async fn current(&mut self, cas: Resource<Swap>) -> Answer<Option<Vec<u8>>> {
        Ok(self.handles.get(&cas).map_err(bad_handle)?.value().await?)
    }

    async fn drop(&mut self, cas: Resource<Swap>) -> wasmtime::Result<()> {
        self.release(cas)
    }
}

impl KeyValue {
    async fn get_either(&mut self, bucket: Handle, keys: Vec<String>) -> Answer<Vec<EitherItem>> {
        let values = self.bucket(&bucket)?.get_many(&keys, self.answer_bytes).await?;
        Ok(keys.into_iter().zip(values).map(|(key, value)| EitherItem(key, value)).collect())
    }

    async fn set_pairs(&mut self, bucket: Handle, pairs: Vec<(String, Vec<u8>)>) -> Answer<()> {
        Ok(self.bucket(&bucket)?.set_many(&pairs).await?)
    }

    async fn delete_keys(&mut self, bucket: Handle, keys: Vec<String>) -> Answer<()> {
        Ok(self.bucket(&bucket)?.delete_many(&keys).await?)
    }
}

pub fn add_to_linker<T: Send + 'static>(
    linker: &mut Linker<T>,
    state: fn(&mut T) -> &mut KeyValue,
) -> wasmtime::Result<()> {
    store::add_to_linker::<T, HasSelf<KeyValue>>(linker, state)?;
    atomics::add_to_linker::<T, HasSelf<KeyValue>>(linker, state)?;
    // The generated bindings would fix the type of `get-many`.
    let mut batch = linker.instance("wasi:keyvalue/batch@0.2.0-draft2")?;
    batch.func_wrap_async("get-many", move |mut store, (bucket, keys)| {
        Box::new(async move { Ok((state(store.data_mut()).get_either(bucket, keys).await,)) })
    })?;
    batch.func_wrap_async("set-many", move |mut store, (bucket, pairs)| {
        Box::new(async move { Ok((state(store.data_mut()).set_pairs(bucket, pairs).await,)) })
    })?;
    batch.func_wrap_async("delete-many", move |mut store, (bucket, keys)| {
        Box::new(async move { Ok((state(store.data_mut()).delete_keys(bucket, keys).await,)) })
    })
}
