//! Issuing and revoking bearer tokens.

use super::Operator;
use crate::{
    backend::TokenRow,
    installs::tokens::{format_token, hash_secret, new_secret},
    model::{Error, Result},
};
use serde_json::json;
use std::time::Duration;
use uuid::Uuid;

pub const TOKEN_VERBS: [&str; 3] = ["read", "write", "invoke"];

impl Operator {
    /// Returns the token's text, which cannot be had again.
    pub async fn create_token(
        &self,
        install: Uuid,
        verbs: &[&str],
        life: Option<Duration>,
    ) -> Result<(TokenRow, String)> {
        let access: Vec<_> = TOKEN_VERBS.into_iter().filter(|verb| verbs.contains(verb)).collect();
        let (mut locked, loaded, _) = self.lock_install(install).await?;
        let (secret, now) = (new_secret()?, locked.now().await?);
        let row = TokenRow {
            token_id: Uuid::new_v4(),
            install_id: install,
            secret_hash: hash_secret(secret.as_bytes()),
            access: access.join(","),
            created_at: now,
            expires_at: life.map(|life| now.plus(life.as_millis().try_into().unwrap_or(i64::MAX))),
            revoked_at: None,
        };
        locked.add_token(&row).await?;
        let detail =
            json!({"tokenId": row.token_id, "access": access, "expiresAt": row.expires_at});
        self.journal_and_commit(locked, loaded.row.store, "token.create", Some(detail)).await?;
        let token = format_token(row.token_id, &secret);
        Ok((row, token))
    }

    pub async fn revoke_token(&self, id: Uuid) -> Result<()> {
        let found = self.database.reader().await?.token(id).await?;
        let (token, _) = found.ok_or_else(|| {
            Error::not_found(format!("there is no token {id}")).hint("see `alga-host token list`")
        })?;
        let (mut locked, install, _) = self.lock_install(token.install_id).await?;
        locked.revoke_token(id).await?;
        // A new edition, so that no host goes on writing for the token.
        locked.update_install(&install.row, None).await?;
        self.journal_and_commit(
            locked,
            install.row.store,
            "token.revoke",
            Some(json!({"tokenId": id})),
        )
        .await
    }

    pub async fn tokens(&self, install: Uuid) -> Result<Vec<TokenRow>> {
        self.row(install).await?;
        self.database.reader().await?.tokens(install).await
    }
}
