//! `secrets`: those of the call's envelope, and then those of the install's namespace `secrets`.

use super::Invoked;
use super::storage::{marked_bytes, text_in};
use super::wit::{secrets, types::SecretError};
use crate::model::{
    Capability, Error, ErrorCode, Guard, Result, access::first_use::SECRETS, limits,
};
use crate::runtime::Envelope;
use crate::storage::ListOptions;
use std::collections::BTreeSet;

impl secrets::Host for Invoked {
    async fn get(&mut self, key: String) -> Result<String, SecretError> {
        const FUNCTION: &str = "secrets.get";
        if !self.admits(FUNCTION, Capability::Secrets) {
            return Err(SecretError::Denied);
        }
        if let Some(envelope) = self.envelope()
            && let Some(secret) = envelope.get(&key)
        {
            return if envelope.has_expired() {
                Err(SecretError::Expired)
            } else {
                Ok(secret.clone())
            };
        }
        if !self.has_secret_namespace() {
            return Err(SecretError::Missing);
        }
        self.stored_secret(key).await.map_err(|error| {
            let kind = match error.code() {
                // No record can have a key that is not valid.
                ErrorCode::NotFound | ErrorCode::ValidationFailed => return SecretError::Missing,
                ErrorCode::InternalError => SecretError::Internal,
                _ => SecretError::Denied,
            };
            self.explain(FUNCTION, error);
            kind
        })
    }

    async fn list_keys(&mut self) -> Vec<String> {
        const FUNCTION: &str = "secrets.list-keys";
        if !self.admits(FUNCTION, Capability::Secrets) {
            return Vec::new();
        }
        let mut keys = self.envelope().into_iter().flat_map(Envelope::keys).cloned().collect();
        if self.has_secret_namespace()
            && let Err(error) = self.add_stored_keys(&mut keys).await
        {
            self.explain(FUNCTION, error);
        }
        Vec::from_iter(keys)
    }
}

impl Invoked {
    fn envelope(&self) -> Option<&Envelope> {
        self.trigger.execution().map(|it| &it.envelope)
    }

    pub(super) fn has_secret_namespace(&self) -> bool {
        self.install.grants.unrestricted().read(SECRETS).is_ok()
    }

    /// Unlike `storage`, this takes a plain string as it is: many secrets would pass for base64.
    pub(super) async fn stored_secret(&self, key: String) -> Result<String> {
        let record = self.storage.get(SECRETS, key, Guard::default()).await?;
        if let Some(bytes) = marked_bytes(&record)? {
            return String::from_utf8(bytes).map_err(|_| Error::internal("the secret is not text"));
        }
        let json = record.value.unwrap_or_default();
        Ok(text_in(&json).unwrap_or(json))
    }

    async fn add_stored_keys(&self, keys: &mut BTreeSet<String>) -> Result<()> {
        let mut options = ListOptions {
            limit: Some(limits::PAGE_ITEMS),
            skip_masked: true,
            ..Default::default()
        };
        loop {
            let (page, cursor) = self.storage.list(SECRETS, options.clone()).await?;
            keys.extend(page.into_iter().map(|record| record.key));
            if cursor.is_none() {
                return Ok(());
            }
            options.cursor = cursor;
        }
    }
}
