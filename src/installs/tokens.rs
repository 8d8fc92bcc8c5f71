//! Bearer tokens: `alga_<id>_<secret>`. Only a hash of the secret is stored.

use crate::backend::{Databases, Home, Subject, TokenRow};
use crate::model::{Access, Error, Millis, Result};
use crate::sync::{Fresh, MAX_AGE};
use sha2::{Digest, Sha256};
use std::{sync::Arc, time::Duration};
use subtle::ConstantTimeEq;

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

fn split_token(token: &str) -> Option<(Uuid, &str)> {
    let (id, secret) = token.strip_prefix("alga_")?.split_once('_')?;
    Some((id.parse().ok()?, secret))
}

pub fn has_token_form(text: &str) -> bool {
    split_token(text).is_some()
}

pub fn hash_secret(secret: &[u8]) -> String {
    hex::encode(Sha256::digest(secret))
}

/// Comparing hashes in constant time reveals neither a secret's bytes nor its length.
pub fn secret_matches(presented: &[u8], hash: &str) -> bool {
    hash_secret(presented).as_bytes().ct_eq(hash.as_bytes()).into()
}

/// What a token that has been verified allows.
pub struct Bearer {
    pub token_id: Uuid,
    /// The install that holds it. An upgrade hands tokens on to the successor.
    pub install: Uuid,
    pub access: Access,
    pub may_invoke: bool,
    pub expires_at: Option<Millis>,
}

/// A token that can be used, and where it was found.
type Known = Option<Arc<(TokenRow, Home)>>;

/// Verifies tokens against cached copies of their rows. That one is unusable is cached too.
pub struct Tokens {
    databases: Arc<Databases>,
    known: moka::sync::Cache<Uuid, Arc<Fresh<Known>>>,
}

impl Tokens {
    pub fn new(databases: Arc<Databases>) -> Self {
        let known = moka::sync::Cache::builder().max_capacity(MAX_TOKENS);
        Self { databases, known: known.time_to_idle(Duration::from_secs(60)).build() }
    }

    /// `None` for a token that is malformed, unknown, revoked or expired.
    pub async fn verify(&self, token: &str) -> Result<Option<Bearer>> {
        let Some((token_id, secret)) = split_token(token) else { return Ok(None) };
        let reload =
            |old: Option<Known>| async { Ok((self.load(token_id, old.flatten()).await?, MAX_AGE)) };
        let known = self.known.get_with(token_id, Arc::default).get(reload).await?;
        let row = known.as_deref().map(|(row, _)| row);
        let row = row.filter(|row| secret_matches(secret.as_bytes(), &row.secret_hash));
        Ok(row.map(|row| {
            let allows = |verb| row.access.split(',').any(|it| it == verb);
            let access = Access { read: allows("read"), write: allows("write") };
            Bearer {
                token_id,
                install: row.install_id,
                access,
                may_invoke: allows("invoke"),
                expires_at: row.expires_at,
            }
        }))
    }

    async fn load(&self, id: Uuid, old: Known) -> Result<Known> {
        let if_usable =
            |(row, usable): (TokenRow, bool), home| usable.then(|| Arc::new((row, home)));
        if let Some((_, home)) = old.as_deref() {
            let asked = async { home.database.reader().await?.served_token(home.tenant, id).await };
            if let Some(token) = self.databases.ask_last_home(home, asked).await? {
                return Ok(if_usable(token, home.clone()));
            }
        }
        let Some(home) = self.databases.find(Subject::Token(id)).await? else { return Ok(None) };
        let token = home.database.reader().await?.token(id).await?;
        Ok(token.and_then(|token| if_usable(token, home)))
    }
}
