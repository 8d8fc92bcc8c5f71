//! `storage`, whose values are bytes. They are stored as the platform's runner stores them, so a
//! record is the same whichever of the two has written it.

use super::Invoked;
use super::wit::storage;
use super::wit::types::{StorageEntry, StorageError};
use crate::model::values::bytes::{BASE64_MARK, as_base64};
use crate::model::values::json::members;
use crate::model::{Capability, Error, Guard, Record, Result, limits};
use crate::model::{text::quoted, write::transaction::Outcome};
use crate::storage::{Edit, ListOptions, MutationRequest};
use base64::{Engine, engine::general_purpose::STANDARD};

/// What fits in a value once it is base64, in quotes.
const MAX_BYTES: usize = (limits::VALUE_BYTES - 2) / 4 * 3;

type Answer<T> = Result<T, StorageError>;

impl storage::Host for Invoked {
    async fn get(&mut self, namespace: String, key: String) -> Answer<StorageEntry> {
        let work =
            async { entry(&namespace, self.storage.get(&namespace, key, Guard::default()).await?) };
        self.answer("storage.get", work).await
    }

    async fn put(&mut self, entry: StorageEntry) -> Answer<StorageEntry> {
        let work = async {
            let (namespace, key) = (entry.namespace.clone(), entry.key.clone());
            let (guard, edit) = (entry.revision.into(), put_of(&entry.value)?);
            self.storage.mutate(MutationRequest { namespace, key, guard, edit }).await
        };
        let revision = self.answer("storage.put", work).await?.receipt().map(|it| it.revision);
        Ok(StorageEntry { revision, ..entry })
    }

    async fn delete(&mut self, namespace: String, key: String) -> Answer<()> {
        let request =
            MutationRequest { namespace, key, guard: Guard::default(), edit: Edit::Delete };
        match self.answer("storage.delete", self.storage.mutate(request)).await? {
            // As on the platform, where this tells which of two racers has won.
            Outcome::Deleted(false) => Err(StorageError::Conflict),
            _ => Ok(()),
        }
    }

    async fn list_entries(
        &mut self,
        namespace: String,
        cursor: Option<String>,
    ) -> Answer<Vec<StorageEntry>> {
        self.answer("storage.list-entries", self.entries_after(&namespace, cursor)).await
    }
}

impl Invoked {
    /// Does the work if the guest may store, and sorts a refusal by its status, as the platform does.
    async fn answer<T>(&self, function: &str, work: impl Future<Output = Result<T>>) -> Answer<T> {
        if !self.admits(function, Capability::Storage) {
            return Err(StorageError::Denied);
        }
        work.await.map_err(|error| {
            let kind = match error.status() {
                404 => return StorageError::Missing,
                409 => return StorageError::Conflict,
                401 | 403 | 429 => StorageError::Denied,
                _ => StorageError::Internal,
            };
            self.explain(function, error);
            kind
        })
    }

    /// The answer has no place for a cursor, so it is every entry or an error, and never a part.
    async fn entries_after(
        &self,
        namespace: &str,
        after: Option<String>,
    ) -> Result<Vec<StorageEntry>> {
        let mut options = ListOptions {
            start_key: after.clone(),
            limit: Some(limits::PAGE_ITEMS),
            include_values: true,
            include_metadata: true,
            ..ListOptions::default()
        };
        let (mut entries, mut bytes, most) = (Vec::new(), 0, self.memory_bytes / 2);
        loop {
            let (page, cursor) = self.storage.list(namespace, options.clone()).await?;
            for record in page.into_iter().filter(|it| Some(&it.key) != after.as_ref()) {
                let entry = entry(namespace, record)?;
                bytes += size_of::<StorageEntry>() + namespace.len();
                bytes += entry.key.len() + entry.value.len();
                entries.push(entry);
            }
            if bytes > most {
                let message = format!("the entries pass {most} bytes, half of the guest's memory");
                return Err(Error::invalid("namespace", message));
            }
            if cursor.is_none() {
                return Ok(entries);
            }
            options.cursor = cursor;
        }
    }
}

fn put_of(bytes: &[u8]) -> Result<Edit> {
    if bytes.len() > MAX_BYTES {
        let message = format!("value has {} bytes; the most is {MAX_BYTES}", bytes.len());
        return Err(Error::invalid("value", message));
    }
    Ok(Edit::PutBytes(as_base64(bytes)))
}

fn entry(namespace: &str, record: Record) -> Result<StorageEntry> {
    let json = record.value.as_deref().unwrap_or_default();
    let value = match (marked_bytes(&record)?, text_in(json)) {
        (Some(bytes), _) => bytes,
        (None, Some(text)) => STANDARD.decode(&text).unwrap_or_else(|_| text.into_bytes()),
        (None, None) => json.into(),
    };
    let (namespace, revision) = (namespace.to_owned(), Some(record.receipt.revision));
    Ok(StorageEntry { namespace, key: record.key, value, revision })
}

/// The bytes of a record that says it holds base64, by its metadata or by a member of its value.
pub(super) fn marked_bytes(record: &Record) -> Result<Option<Vec<u8>>> {
    let [value, metadata] =
        [&record.value, &record.metadata].map(|it| it.as_deref().unwrap_or("{}"));
    let base64 = match (text_member(metadata, "encoding"), text_member(value, "_bytes_b64")) {
        (Some(encoding), _) if encoding == BASE64_MARK => text_in(value),
        (_, Some(base64)) => Some(base64),
        _ => return Ok(None),
    };
    base64.and_then(|it| STANDARD.decode(it).ok()).map(Some).ok_or_else(|| {
        let key = quoted(&record.key);
        Error::internal(format!("the record under key {key} says that it is base64, but is not"))
    })
}

/// The text of a JSON string.
pub(super) fn text_in(json: &str) -> Option<String> {
    serde_json::from_str(json).ok()
}

fn text_member(object: &str, name: &str) -> Option<String> {
    text_in(members(object)?.iter().rfind(|it| it.name == name.as_bytes())?.value)
}
