//! Encrypts and decrypts the values of one secret namespace.

use super::ciphertext::{self, ADDED_BYTES, NONCE_BYTES, SALT_BYTES};
use super::keys::{KEYS_VARIABLE, Keyring, SecretKey, fill_randomly};
use crate::model::{Error, Result, text::quoted};
use ring::aead::{Aad, LessSafeKey, Nonce};
use std::sync::Arc;
use uuid::Uuid;

/// The host's keys, tied to one namespace. What it encrypts under a record's key decrypts only
/// under that key, and with the same tenant, binding and namespace.
#[derive(Clone, Debug)]
pub struct Vault {
    pub keys: Arc<Keyring>,
    pub tenant: Uuid,
    /// Stands for the install, whose own id an upgrade changes. It is random, and no secret.
    pub binding: Uuid,
    pub namespace: String,
}

impl Vault {
    pub fn encrypt(&self, key: &str, value: &str) -> Result<String> {
        let secret_key = self.keys.newest().ok_or_else(|| {
            let name = &self.namespace;
            key_error(format!("namespace {name:?} is secret, but {KEYS_VARIABLE} holds no key"))
        })?;
        let mut bytes = Vec::with_capacity(value.len() + ADDED_BYTES);
        bytes.resize(SALT_BYTES + NONCE_BYTES, 0);
        fill_randomly(&mut bytes)?;
        bytes.extend(value.as_bytes());
        let tag = self.cipher(secret_key, &mut bytes).and_then(|(cipher, nonce, text)| {
            cipher.seal_in_place_separate_tag(nonce, Aad::from(key), text).ok()
        });
        bytes
            .extend(tag.ok_or_else(|| Error::internal("a value could not be encrypted"))?.as_ref());
        Ok(ciphertext::write(&secret_key.id, &bytes))
    }

    pub fn decrypt(&self, key: &str, stored: &str) -> Result<String> {
        let damaged = || {
            let why = "it is damaged, or belongs to another key, namespace, install or tenant";
            Error::internal(format!("the secret under key {} does not decrypt: {why}", quoted(key)))
                .with("reason", "undecryptable")
        };
        let (id, mut bytes) = ciphertext::read(stored).ok_or_else(damaged)?;
        let opened =
            self.cipher(self.key_for(key, id)?, &mut bytes).and_then(|(cipher, nonce, text)| {
                cipher.open_in_place(nonce, Aad::from(key), text).ok()
            });
        opened.and_then(|text| str::from_utf8(text).ok()).map(str::to_owned).ok_or_else(damaged)
    }

    /// Refuses a stored value that was encrypted with a key which this host lacks.
    pub fn check_has_key(&self, key: &str, stored: &str) -> Result<()> {
        ciphertext::key_id(stored).map_or(Ok(()), |id| self.key_for(key, id).map(drop))
    }

    /// Whether a stored value was encrypted with the key that encrypts now.
    pub fn has_newest_key(&self, stored: &str) -> bool {
        self.keys.newest().is_some_and(|newest| ciphertext::key_id(stored) == Some(&newest.id))
    }

    fn key_for(&self, key: &str, id: &str) -> Result<&SecretKey> {
        self.keys.find(id).ok_or_else(|| {
            let key = quoted(key);
            key_error(format!(
                "the secret under key {key} cannot be decrypted: {KEYS_VARIABLE} lacks the key \
                 that encrypted it, whose id is {id}"
            ))
        })
    }

    /// The cipher and the nonce that a value's first bytes call for, and the bytes after those.
    fn cipher<'a>(
        &self,
        secret_key: &SecretKey,
        bytes: &'a mut [u8],
    ) -> Option<(LessSafeKey, Nonce, &'a mut [u8])> {
        let (salt, rest) = bytes.split_first_chunk_mut::<SALT_BYTES>()?;
        let (nonce, text) = rest.split_first_chunk_mut::<NONCE_BYTES>()?;
        let place = [self.tenant.as_bytes(), self.binding.as_bytes(), self.namespace.as_bytes()];
        Some((secret_key.cipher(salt, &place)?, Nonce::assume_unique_for_key(*nonce), text))
    }
}

fn key_error(message: String) -> Error {
    Error::internal(message).with("reason", "missing-key")
}
