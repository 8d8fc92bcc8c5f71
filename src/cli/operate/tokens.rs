//! `token …`

use super::naming::OneOrFlag;
use crate::admin::TokenTerms;
use crate::cli::options::Globals;
use crate::cli::terminal::output::{Report, remark, table};
use anyhow::Result;
use clap::Subcommand;
use uuid::Uuid;

#[derive(Subcommand)]
pub enum Verb {
    /// Create a token for one install. It is shown once; only its hash is stored
    Create {
        #[command(flatten)]
        install: OneOrFlag,
        #[command(flatten)]
        terms: TokenTerms,
    },
    /// List an install's tokens
    List(OneOrFlag),
    /// Revoke a token; every host refuses it within a second
    Revoke {
        /// See `alga-host token list`
        token_id: Uuid,
    },
}

pub async fn run(globals: &Globals, verb: Verb) -> Result<Report> {
    let admin = globals.admin().await?;
    Ok(match verb {
        Verb::Create { install, terms } => {
            let new = admin.create_token(install.name(), &terms.access, terms.expires_in).await?;
            if !globals.json {
                let id = new.listed.token_id;
                remark(&format!("Created token {id}. Keep it now; it cannot be shown again."));
            }
            Report::new(&new, &new.token)
        }
        Verb::List(install) => {
            let listed = admin.tokens(install.name()).await?;
            let columns = "token=tokenId access expires=expiresAt revoked=revokedAt";
            Report::new(&listed, table(&listed.tokens, columns))
        }
        Verb::Revoke { token_id } => {
            Report::new(admin.revoke_token(token_id).await?, format!("Revoked token {token_id}"))
        }
    })
}
