//! Bearer tokens: `alga_<id>_<secret>`. Only a hash of the secret is stored.

use crate::{
    backend::{Database, TokenRow},
    model::{Access, Error, Result},
    sync::Fresh,
};
use sha2::{Digest, Sha256};
use std::{sync::Arc, time::Duration};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;
use uuid::Uuid;

const MAX_TOKENS: u64 = 50_000;

/// 256 random bits, so a fast hash protects them as well as a slow one would.
pub fn new_secret() -> Result<String> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::internal("no randomness").caused_by(error))?;
    Ok(hex::encode(bytes))
}

pub fn format_token(id: Uuid, secret: &str) -> String {
    format!("alga_{}_{secret}", id.simple())
}

pub fn hash_secret(secret: &[u8]) -> String {
    hex::encode(Sha256::digest(secret))
}

/// Comparing hashes in constant time reveals neither a secret's bytes nor its length.
pub fn secret_matches(presented: &[u8], hash: &str) -> bool {
    hash_secret(presented).as_bytes().ct_eq(hash.as_bytes()).into()
}

pub struct Bearer {
    pub token_id: Uuid,
    /// The install that holds it. An upgrade hands tokens on to the successor.
    pub install: Uuid,
    pub access: Access,
    pub may_invoke: bool,
}

type Known = Option<Arc<TokenRow>>;

pub struct Tokens {
    database: Arc<Database>,
    known: moka::sync::Cache<Uuid, Arc<Fresh<Known>>>,
    strangers: Semaphore,
}

impl Tokens {
    pub fn new(database: Arc<Database>) -> Self {
        let known = moka::sync::Cache::builder().max_capacity(MAX_TOKENS);
        Self {
            database,
            strangers: Semaphore::new(2),
            known: known.time_to_idle(Duration::from_secs(60)).build(),
        }
    }

    /// `None` for a token that is malformed, unknown, revoked or expired.
    pub async fn verify(&self, token: &str) -> Result<Option<Bearer>> {
        let parts = token.strip_prefix("alga_").and_then(|rest| rest.split_once('_'));
        let Some((Ok(token_id), secret)) = parts.map(|(id, secret)| (id.parse(), secret)) else {
            return Ok(None);
        };
        let load = |old: Option<Known>| async move {
            // Anyone can make up a token, so those not yet known to be good share few connections.
            let _turn = match old.flatten() {
                Some(_) => None,
                None => Some(self.strangers.acquire().await),
            };
            let found = self.database.reader().await?.token(token_id).await?;
            Ok(found.and_then(|(row, usable)| usable.then(|| Arc::new(row))))
        };
        let row = self.known.get_with(token_id, Arc::default).get(load).await?;
        let row = row.filter(|row| secret_matches(secret.as_bytes(), &row.secret_hash));
        Ok(row.map(|row| {
            let allows = |verb| row.access.split(',').any(|it| it == verb);
            let access = Access { read: allows("read"), write: allows("write") };
            Bearer { token_id, install: row.install_id, access, may_invoke: allows("invoke") }
        }))
    }
}
