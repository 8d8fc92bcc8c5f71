//! Issuing and revoking bearer tokens.

use crate::admin::{ACCESS_WORDS, Admin, check_access, parsed, some_of, to_strings};
use crate::backend::{Subject, TokenRow};
use crate::installs::tokens::{format_token, hash_secret, new_secret};
use crate::model::{Error, Millis, Result, input::list};
use serde::{Deserializer, Serialize};
use serde_json::json;
use std::fmt::{self, Display};
use std::time::Duration;
use utoipa::{ToSchema, openapi::schema::ArrayBuilder};
use uuid::Uuid;

pub(crate) const TOKEN_VERBS: [&str; 3] = ["read", "write", "invoke"];

/// A bearer token for one install, without its secret.
#[apply(crate::admin::report)]
pub struct Token {
    /// Its id, by which it is revoked.
    pub token_id: Uuid,
    /// The install's id.
    pub install_id: Uuid,
    /// Some of `read`, `write` and `invoke`.
    pub access: Vec<String>,
    /// When it was made.
    pub created_at: Millis,
    /// Absent if it never expires.
    pub expires_at: Option<Millis>,
    /// Absent unless it is revoked.
    pub revoked_at: Option<Millis>,
}

fn describe(row: &TokenRow) -> Token {
    let TokenRow { token_id, install_id, created_at, expires_at, revoked_at, .. } = *row;
    let access = to_strings(row.access.split(','));
    Token { token_id, install_id, access, created_at, expires_at, revoked_at }
}

/// The report of `token create`.
#[derive(Clone, Serialize, ToSchema)]
#[non_exhaustive]
pub struct NewToken {
    /// What the listing shows.
    #[serde(flatten)]
    pub listed: Token,
    /// What its holder sends. It cannot be had again.
    pub token: String,
}

/// Leaves out the secret.
impl fmt::Debug for NewToken {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("NewToken").field("listed", &self.listed).finish_non_exhaustive()
    }
}

/// The report of `token list`.
#[apply(crate::admin::report)]
pub struct TokenList {
    /// Oldest first. Expired and revoked ones are included.
    pub tokens: Vec<Token>,
}

/// The report of `token revoke`.
#[apply(crate::admin::report)]
pub struct RevokedToken {
    /// Its id.
    pub token_id: Uuid,
}

#[apply(crate::admin::options)]
pub(crate) struct TokenTerms {
    /// What the token may do, within the install's grants.
    #[arg(long, required = true, value_parser = TOKEN_VERBS, value_delimiter = ',')]
    #[serde(deserialize_with = "list::required::<_, _, ACCESS_WORDS>")]
    #[schema(schema_with = access_schema)]
    pub access: Vec<String>,
    /// Such as 90s, 12h or 30d; never by default.
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    #[serde(default, deserialize_with = "duration")]
    #[schema(value_type = Option<String>)]
    pub expires_in: Option<Duration>,
}

fn access_schema() -> ArrayBuilder {
    some_of(&TOKEN_VERBS)
}

fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    parsed(input, humantime::parse_duration)
}

impl Admin {
    /// Creates a bearer token with some of `read`, `write` and `invoke` access.
    pub async fn create_token(
        &self,
        install: impl Display,
        access: &[impl AsRef<str>],
        expires_in: Option<Duration>,
    ) -> Result<NewToken> {
        let (install, verbs, life) = (self.install_id(install).await?, access, expires_in);
        check_access(verbs, &TOKEN_VERBS)?;
        let mut access = TOKEN_VERBS.to_vec();
        access.retain(|verb| verbs.iter().any(|it| it.as_ref() == *verb));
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
        self.journal_and_commit(locked, loaded.row.store, "token.create", detail).await?;
        Ok(NewToken { listed: describe(&row), token: format_token(row.token_id, &secret) })
    }

    /// Revokes a token. Every host refuses it within a second.
    pub async fn revoke_token(&self, id: Uuid) -> Result<RevokedToken> {
        let found = match self.databases.find(Subject::Token(id)).await? {
            Some(home) => home.database.reader().await?.token(id).await?,
            None => None,
        };
        let (token, _) = found.ok_or_else(|| {
            Error::not_found(format!("there is no token {id}")).hint("see `alga-host token list`")
        })?;
        let (mut locked, install, _) = self.lock_install(token.install_id).await?;
        locked.revoke_token(id).await?;
        // A new edition, so that no host goes on writing for the token.
        locked.update_install(&install.row, None).await?;
        let detail = json!({"tokenId": id});
        self.journal_and_commit(locked, install.row.store, "token.revoke", detail).await?;
        Ok(RevokedToken { token_id: id })
    }

    /// Lists an install's tokens.
    pub async fn tokens(&self, install: impl Display) -> Result<TokenList> {
        let install = self.install_id(install).await?;
        self.row(install).await?;
        let rows = self.reader_of(install).await?.tokens(install).await?;
        Ok(TokenList { tokens: rows.iter().map(describe).collect() })
    }
}
