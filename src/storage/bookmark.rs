//! The encoding of list cursors and resume tokens: URL-safe base64 of `payload ‖ owner ‖ checksum`.
//!
//! `owner` is a hash of what the bookmark belongs to, and the checksum tells a damaged bookmark from
//! a foreign one. Neither needs a secret: a bookmark only picks a place in what its holder may read.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use sha2::{Digest, Sha256};

const OWNER_BYTES: usize = 8;
const CHECKSUM_BYTES: usize = 4;
/// Above the longest that we make, which holds an entry of 1,024 bytes and a key of as many.
const MAX_CHARS: usize = 2800;

/// Why a bookmark is refused: it is damaged, or it is whole and has another owner.
pub enum Unusable {
    Malformed,
    Foreign,
}

/// The listing, query or feed that a bookmark is good for.
pub struct Owner([u8; OWNER_BYTES]);

impl Owner {
    pub fn new(parts: &[&[u8]]) -> Self {
        let mut hash = Sha256::new();
        for part in parts {
            hash.update((part.len() as u32).to_be_bytes());
            hash.update(part);
        }
        let digest = hash.finalize();
        Self(std::array::from_fn(|at| digest[at]))
    }

    /// Makes a bookmark. The payload is encoded, not encrypted.
    pub fn seal(&self, payload: &[u8]) -> String {
        let mut bytes = [payload, &self.0].concat();
        let checksum = Sha256::digest(&bytes);
        bytes.extend(&checksum[..CHECKSUM_BYTES]);
        URL_SAFE_NO_PAD.encode(bytes)
    }

    /// Gives back the payload of a bookmark that this owner has sealed.
    pub fn open(&self, text: &str) -> Result<Vec<u8>, Unusable> {
        let bytes = (text.len() <= MAX_CHARS).then(|| URL_SAFE_NO_PAD.decode(text).ok()).flatten();
        let bytes = bytes.ok_or(Unusable::Malformed)?;
        let (body, checksum) =
            bytes.split_last_chunk::<CHECKSUM_BYTES>().ok_or(Unusable::Malformed)?;
        let (payload, owner) = body.split_last_chunk::<OWNER_BYTES>().ok_or(Unusable::Malformed)?;
        if !Sha256::digest(body).starts_with(checksum) {
            return Err(Unusable::Malformed);
        }
        if *owner == self.0 { Ok(payload.to_vec()) } else { Err(Unusable::Foreign) }
    }
}
