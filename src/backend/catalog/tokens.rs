use crate::backend::driver::{Connection, Row, Statement, from_row, params};
use crate::backend::locked::Locked;
use crate::model::{Error, Millis, Placement, Result};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

/// A token as the catalog and a tenant's export have it: with a hash, and never the secret.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TokenRow {
    pub token_id: Uuid,
    pub install_id: Uuid,
    pub secret_hash: String,
    /// Some of `read`, `write` and `invoke`, joined by commas.
    pub access: String,
    pub created_at: Millis,
    pub expires_at: Option<Millis>,
    pub revoked_at: Option<Millis>,
}

const COLUMNS: &str =
    "token_id, install_id, secret_hash, access, created_at, expires_at, revoked_at";

fn read_token(row: &mut Row) -> Result<TokenRow> {
    Ok(from_row! { row => TokenRow {
        token_id, install_id, secret_hash, access, created_at, expires_at, revoked_at,
    }})
}

fn token_query(id: Uuid) -> Statement<'static> {
    let sql = format!(
        "SELECT {COLUMNS}, revoked_at IS NULL AND (expires_at IS NULL OR expires_at > {{now}}) AS usable \
         FROM alga.tokens WHERE token_id = $1"
    );
    Statement::new(sql, params![id])
}

fn read_with_usability(row: &mut Row) -> Result<(TokenRow, bool)> {
    Ok((read_token(row)?, row.get("usable")?))
}

impl Connection {
    /// A token, and whether it is neither revoked nor expired.
    pub async fn token(&mut self, id: Uuid) -> Result<Option<(TokenRow, bool)>> {
        let mut found = self.send(&[token_query(id)]).await?;
        found.iter_mut().flatten().next().map(read_with_usability).transpose()
    }

    /// As [`Self::token`], if its tenant is still served from this database.
    pub async fn served_token(
        &mut self,
        tenant: Uuid,
        id: Uuid,
    ) -> Result<Option<(TokenRow, bool)>> {
        let found = self.beside_placement(tenant, token_query(id), read_with_usability).await?;
        let if_served = |(token, placement): (_, Placement)| placement.is_served().then_some(token);
        Ok(found.and_then(if_served))
    }

    pub(in crate::backend) async fn tokens_of_tenant(
        &mut self,
        tenant: Uuid,
    ) -> Result<Vec<TokenRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.tokens WHERE install_id IN \
             (SELECT install_id FROM alga.installs WHERE tenant_id = $1) ORDER BY token_id"
        );
        self.all(&sql, &params![tenant], read_token).await
    }

    pub async fn revoked_tokens(&mut self, install: Uuid) -> Result<Vec<Uuid>> {
        let sql =
            "SELECT token_id FROM alga.tokens WHERE install_id = $1 AND revoked_at IS NOT NULL";
        self.all(sql, &params![install], Row::only).await
    }

    pub async fn tokens(&mut self, install: Uuid) -> Result<Vec<TokenRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM alga.tokens WHERE install_id = $1 ORDER BY created_at, token_id"
        );
        self.all(&sql, &params![install], read_token).await
    }
}

impl Locked {
    pub async fn add_token(&mut self, token: &TokenRow) -> Result<()> {
        if self.token(token.token_id).await?.is_some() {
            return Err(Error::invalid(
                "tokenId",
                format!("token {} exists already", token.token_id),
            ));
        }
        let row = params![
            token.token_id,
            token.install_id,
            &token.secret_hash,
            &token.access,
            token.created_at,
            token.expires_at,
            token.revoked_at,
        ];
        let sql =
            format!("INSERT INTO alga.tokens ({COLUMNS}) VALUES ($1, $2, $3, $4, $5, $6, $7)");
        self.run(&sql, &row).await
    }

    pub(in crate::backend) async fn remove_token(&mut self, id: Uuid) -> Result<()> {
        self.run("DELETE FROM alga.tokens WHERE token_id = $1", &params![id]).await
    }

    pub async fn revoke_token(&mut self, id: Uuid) -> Result<()> {
        let sql =
            "UPDATE alga.tokens SET revoked_at = coalesce(revoked_at, {now}) WHERE token_id = $1";
        self.run(sql, &params![id]).await
    }

    pub async fn move_tokens(&mut self, from: Uuid, to: Uuid) -> Result<()> {
        self.run("UPDATE alga.tokens SET install_id = $2 WHERE install_id = $1", &params![from, to])
            .await
    }
}
