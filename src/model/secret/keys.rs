//! The keys that a host is given. They never reach the database, a log or an error.

use super::ciphertext::KEY_ID_CHARS;
use crate::model::{Error, Result};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use ring::aead::{AES_256_GCM, LessSafeKey};
use ring::digest::{SHA256, digest};
use ring::hkdf::{HKDF_SHA256, Prk, Salt};
use std::fmt;

/// The environment variable that holds the keys.
pub const KEYS_VARIABLE: &str = "ALGA_SECRET_KEYS";
const KEY_BYTES: usize = 32;
const HOW_TO_MAKE_ONE: &str = "`alga-host secret new-key` makes a key";

/// The first key encrypts. The others only decrypt what they encrypted earlier.
#[derive(Default)]
pub struct Keyring(Vec<SecretKey>);

/// One of the host's keys. It encrypts nothing itself: each value's key is derived from it.
pub(super) struct SecretKey {
    /// Each ciphertext names its key by this, which tells a missing key from a damaged value.
    pub id: String,
    root: Prk,
}

impl fmt::Debug for Keyring {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(self.ids()).finish()
    }
}

pub(super) fn fill_randomly(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes)
        .map_err(|error| Error::internal("the system gives no random bytes").caused_by(error))
}

/// A new key, as [`Keyring::parse`] reads it.
pub fn new_key() -> Result<String> {
    let mut key = [0; KEY_BYTES];
    fill_randomly(&mut key)?;
    Ok(STANDARD.encode(key))
}

impl Keyring {
    /// Reads keys in base64, with commas between. A bad one is named by its position alone.
    pub fn parse(list: &str) -> Result<Self> {
        if list.trim().is_empty() {
            return Ok(Self::default());
        }
        let read = |(at, text): (usize, &str)| {
            let why = match STANDARD_PAD_INDIFFERENT.decode(text.trim()) {
                Ok(bytes) if bytes.len() == KEY_BYTES => return Ok(SecretKey::new(&bytes)),
                Ok(bytes) if bytes.is_empty() => "is empty".to_owned(),
                Ok(bytes) => format!("has {} bytes, not {KEY_BYTES}", bytes.len()),
                Err(_) => "is not base64".to_owned(),
            };
            let message = format!("key {} of {KEYS_VARIABLE} {why}", at + 1);
            Err(Error::invalid(KEYS_VARIABLE, message).hint(HOW_TO_MAKE_ONE))
        };
        list.split(',').enumerate().map(read).collect::<Result<_>>().map(Self)
    }

    /// The keys' ids, in their order. An id gives nothing of its key away.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|key| key.id.as_str())
    }

    /// Refuses if there is no key. `need` says what one is wanted for.
    pub fn require(&self, need: impl fmt::Display) -> Result<()> {
        if !self.0.is_empty() {
            return Ok(());
        }
        let message = format!("{need}, but {KEYS_VARIABLE} holds no key");
        let advice =
            format!("{HOW_TO_MAKE_ONE}; keep it safe, and set it for every host and command");
        Err(Error::invalid(KEYS_VARIABLE, message).hint(&advice))
    }

    pub(super) fn newest(&self) -> Option<&SecretKey> {
        self.0.first()
    }

    pub(super) fn find(&self, id: &str) -> Option<&SecretKey> {
        self.0.iter().find(|key| key.id == id)
    }
}

impl SecretKey {
    fn new(bytes: &[u8]) -> Self {
        let hash = digest(&SHA256, &[b"alga secret key id", bytes].concat());
        let id = hex::encode(&hash.as_ref()[..KEY_ID_CHARS / 2]);
        Self { id, root: Salt::new(HKDF_SHA256, b"alga secret 1").extract(bytes) }
    }

    /// The cipher for one value. AES-GCM with random nonces is safe for only 2^32 values a key,
    /// which a busy host would pass, so each value has a key derived from a salt of its own.
    pub fn cipher(&self, salt: &[u8], place: &[&[u8]; 3]) -> Option<LessSafeKey> {
        let info = [salt, place[0], place[1], place[2]];
        Some(LessSafeKey::new(self.root.expand(&info, &AES_256_GCM).ok()?.into()))
    }
}
