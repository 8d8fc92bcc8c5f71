//! `token …`

use super::{
    naming::OneOrFlag,
    options::Globals,
    output::{Report, remark, table},
};
use crate::operator::TOKEN_VERBS;
use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use std::time::Duration;
use uuid::Uuid;

#[derive(Subcommand)]
pub enum Verb {
    /// Create a token for one install. It is shown once; only its hash is stored
    Create {
        #[command(flatten)]
        install: OneOrFlag,
        /// What the token may do, within the install's grants
        #[arg(long, required = true, value_parser = TOKEN_VERBS, value_delimiter = ',')]
        access: Vec<String>,
        /// Such as 90s, 12h or 30d [default: never]
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        expires_in: Option<Duration>,
    },
    /// List an install's tokens
    List {
        #[command(flatten)]
        install: OneOrFlag,
    },
    /// Revoke a token; every host refuses it within a second
    Revoke {
        /// See `alga-host token list`
        token_id: Uuid,
    },
}

impl Verb {
    pub async fn run(self, globals: &Globals) -> Result<Report> {
        let operator = globals.operator().await?;
        Ok(match self {
            Self::Create { install, access, expires_in } => {
                let install = install.find(&operator).await?;
                let new = operator.create_token(install, &access, expires_in).await?;
                if !globals.json {
                    let id = new.listed.token_id;
                    remark(&format!("Created token {id}. Keep it now; it cannot be shown again."));
                }
                Report::new(json!(new), new.token)
            }
            Self::List { install } => {
                let listed = json!(operator.list_tokens(install.find(&operator).await?).await?);
                let columns = [
                    ("TOKEN", "/tokenId"),
                    ("ACCESS", "/access"),
                    ("EXPIRES", "/expiresAt"),
                    ("REVOKED", "/revokedAt"),
                ];
                Report::new(&listed, table(&listed["tokens"], &columns))
            }
            Self::Revoke { token_id } => {
                let revoked = operator.revoke_token(token_id).await?;
                Report::new(json!(revoked), format!("Revoked token {token_id}"))
            }
        })
    }
}
