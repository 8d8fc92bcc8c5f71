//! A namespace as a store of bytes under keys. Each call here is made of the contract's operations,
//! so grants, rates, schemas, quotas, masks and the journal apply as they do to those.

mod batch;
mod listing;
mod pace;

pub use listing::{KeyPage, NumberedCursors};

use super::{Call, Edit, Kind, MutationRequest, Storage, files::FileOptions};
use crate::model::{Document, Error, ErrorCode, Guard, Reason, Record, Result};
use crate::model::{limits, text::quoted, values::bytes, write::transaction::Outcome};

/// Some hosts have one bucket and give it no name. A manifest declares it under this one.
const UNNAMED: &str = "default";

/// One namespace. It holds no authority: each call is checked against the install as it then is.
#[derive(Clone)]
pub struct Bucket {
    storage: Storage,
    namespace: String,
}

/// A key as it was read, to be set only if nobody has written it since.
pub struct Swap {
    bucket: Bucket,
    key: String,
    found: Option<Record>,
}

impl Storage {
    /// Needs either grant.
    pub(crate) async fn open_bucket(&self, name: &str) -> Result<Bucket> {
        let namespace = if name.is_empty() { UNNAMED } else { name };
        self.run(Call::new("open", Kind::Read, &[namespace]), |permit| async move {
            if permit.read(namespace).is_ok() || permit.write(namespace).is_ok() {
                let storage = Self { wide_keys: true, ..self.clone() };
                return Ok(Bucket { storage, namespace: namespace.to_owned() });
            }
            let name = quoted(namespace);
            if permit.install.grants.iter().any(|(space, _)| space.name == namespace) {
                let why = permit.install.grants.why_closed(namespace);
                let message = format!("this install has no grant on namespace {name}: {why}");
                return Err(Error::unauthorized(message));
            }
            let message = format!("the manifest declares no namespace {name} for this bucket");
            Err(Error::unauthorized(message).because(Reason::Undeclared))
        })
        .await
    }
}

impl Bucket {
    pub async fn get(&self, key: String) -> Result<Option<Vec<u8>>> {
        self.bytes_of(self.find(key).await?).await
    }

    pub async fn exists(&self, key: String) -> Result<bool> {
        Ok(self.find(key).await?.is_some())
    }

    pub async fn set(&self, key: String, value: &[u8]) -> Result<()> {
        self.put(key, value, Guard::default()).await
    }

    pub async fn delete(&self, key: String) -> Result<()> {
        self.storage.mutate(self.request(key, Edit::Delete)).await.map(drop)
    }

    pub async fn increment(&self, key: String, by: i64) -> Result<i64> {
        let edit = Edit::Increment { by, ttl_seconds: None };
        match self.storage.mutate(self.request(key, edit)).await? {
            Outcome::Incremented(_, sum) => Ok(sum),
            _ => Err(no_sum()),
        }
    }

    pub async fn increment_unsigned(&self, key: String, by: u64) -> Result<u64> {
        match self.storage.mutate(self.request(key, Edit::IncrementUnsigned(by))).await? {
            Outcome::Patched(_, sum) => sum.parse().map_err(|_| no_sum()),
            _ => Err(no_sum()),
        }
    }

    pub async fn begin_swap(&self, key: String) -> Result<Swap> {
        let found = self.find(key.clone()).await?;
        Ok(Swap { bucket: self.clone(), key, found })
    }

    async fn bytes_of(&self, found: Option<Record>) -> Result<Option<Vec<u8>>> {
        let Some((record, file)) = found.as_ref().and_then(|it| Some((it, it.file?))) else {
            return Ok(found.map(bytes::decode));
        };
        if file.size > limits::LARGE_VALUE_BYTES as u64 {
            let message = format!("key {} holds a file of more than 16 MiB", quoted(&record.key));
            return Err(Error::invalid("key", message));
        }
        Box::pin(async { self.storage.file_of(record).await?.bytes().await.map(Some) }).await
    }

    /// The most bytes that a value can have and still be a plain record. `None` if each is a file.
    async fn plain_bytes(&self) -> Result<Option<usize>> {
        let holds_files =
            self.storage.permit().await?.write(&self.namespace).is_ok_and(|it| it.holds_files);
        Ok((!holds_files).then_some(limits::RAW_VALUE_BYTES))
    }

    async fn put_file(&self, key: &str, value: &[u8], guard: Guard) -> Result<()> {
        bytes::check_size(value, limits::LARGE_VALUE_BYTES)?;
        let space = self.storage.permit().await?.write(&self.namespace)?;
        let sees_values =
            space.schema.is_some() || !space.indexes.is_empty() && bytes::has_fields(value);
        if !space.holds_files && (space.is_secret() || sees_values) {
            let why = "a namespace that is secret, has a schema, or would index it takes no more";
            bytes::check_size(value, limits::RAW_VALUE_BYTES).map_err(|error| error.hint(why))?;
        }
        let options = FileOptions { size: Some(value.len() as u64), ..FileOptions::default() };
        let mut upload = self.storage.upload_if(&self.namespace, key, guard, options).await?;
        upload.write(value).await?;
        upload.finish().await.map(drop)
    }

    async fn find(&self, key: String) -> Result<Option<Record>> {
        match self.storage.get(&self.namespace, key, Guard::default()).await {
            // An install that is gone has the same code, and must not pass for an absent key.
            Err(error) if error.code() == ErrorCode::NotFound => {
                self.storage.permit().await.map(|_| None)
            }
            found => found.map(Some),
        }
    }

    async fn put(&self, key: String, value: &[u8], guard: Guard) -> Result<()> {
        if Some(value.len()) > self.plain_bytes().await? {
            return Box::pin(self.put_file(&key, value, guard)).await;
        }
        let request = MutationRequest { guard, ..self.request(key, put_of(value)?) };
        match self.storage.mutate(request).await {
            Ok(_) => Ok(()),
            Err(error) if *error.reason() == Reason::Schema && is_spaced_json(value) => {
                Err(error.hint("JSON with white space is stored as a string, so send it without"))
            }
            Err(error) => Err(error),
        }
    }

    fn request(&self, key: String, edit: Edit) -> MutationRequest {
        MutationRequest { namespace: self.namespace.clone(), key, guard: Guard::default(), edit }
    }
}

impl Swap {
    /// A large one is read only now, since a guest may hold many of these.
    pub async fn value(&self) -> Result<Option<Vec<u8>>> {
        self.bucket.bytes_of(self.found.clone()).await
    }

    /// If another write came first, this sets nothing and returns the key as it is now.
    pub async fn finish(self, value: &[u8]) -> Result<Option<Self>> {
        let Self { bucket, key, found } = self;
        let revision = found.map_or(0, |record| record.receipt.revision);
        match bucket.put(key.clone(), value, Some(revision).into()).await {
            Err(error) if error.code() == ErrorCode::RevisionMismatch => {
                bucket.begin_swap(key).await.map(Some)
            }
            done => done.map(|()| None),
        }
    }
}

fn put_of(value: &[u8]) -> Result<Edit> {
    bytes::encode(value).map(Edit::PutBytes)
}

fn is_spaced_json(value: &[u8]) -> bool {
    let text = str::from_utf8(value).unwrap_or_default();
    Document::value(text).is_ok_and(|compact| *compact != *text)
}

fn no_sum() -> Error {
    Error::internal("the increment gave no sum").in_doubt()
}
