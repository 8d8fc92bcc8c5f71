//! `token …`

use super::{
    options::Globals,
    output::{Report, remark, table},
};
use crate::{backend::TokenRow, operator::TOKEN_VERBS};
use anyhow::Result;
use clap::Subcommand;
use serde_json::{Value, json};
use std::time::Duration;
use uuid::Uuid;

#[derive(Subcommand)]
pub enum Verb {
    /// Create a token for one install. It is shown once; only its hash is stored
    Create {
        /// The install's id
        #[arg(long)]
        install: Uuid,
        /// What the token may do, within the install's grants
        #[arg(long, required = true, value_parser = TOKEN_VERBS, value_delimiter = ',')]
        access: Vec<String>,
        /// Such as 90s, 12h or 30d [default: never]
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        expires_in: Option<Duration>,
    },
    /// List an install's tokens
    List {
        /// The install's id
        #[arg(long)]
        install: Uuid,
    },
    /// Revoke a token; every host refuses it within a second
    Revoke {
        /// See `alga-host token list`
        token_id: Uuid,
    },
}

fn describe(token: &TokenRow) -> Value {
    json!({
        "tokenId": token.token_id,
        "installId": token.install_id,
        "access": token.access.split(',').collect::<Vec<_>>(),
        "createdAt": token.created_at,
        "expiresAt": token.expires_at,
        "revokedAt": token.revoked_at,
    })
}

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        Ok(match self {
            Self::Create { install, access, expires_in } => {
                let access: Vec<&str> = access.iter().map(String::as_str).collect();
                let (row, token) = operator.create_token(install, &access, expires_in).await?;
                if !globals.json {
                    remark(&format!(
                        "Created token {}. Keep it now; it cannot be shown again.",
                        row.token_id
                    ));
                }
                let mut shown = describe(&row);
                shown["token"] = token.as_str().into();
                Report::new(shown, token)
            }
            Self::List { install } => {
                let tokens: Value = operator.tokens(install).await?.iter().map(describe).collect();
                let columns = [
                    ("TOKEN", "/tokenId"),
                    ("ACCESS", "/access"),
                    ("EXPIRES", "/expiresAt"),
                    ("REVOKED", "/revokedAt"),
                ];
                Report::new(json!({"tokens": tokens}), table(&tokens, &columns))
            }
            Self::Revoke { token_id } => {
                operator.revoke_token(token_id).await?;
                Report::new(json!({"tokenId": token_id}), format!("Revoked token {token_id}"))
            }
        })
    }
}
