//! Copying a tenant's installs, with their components and tokens.

use super::Mirror;
use crate::backend::catalog::{InstallRow, TokenRow};
use crate::backend::driver::{Connection, Row, params};
use crate::backend::locked::Locked;
use crate::model::{Error, Result};
use std::collections::{BTreeSet, HashMap};
use uuid::Uuid;

const INSTALLS_PER_PIECE: usize = 50;

/// Those of `these` that `others` lacks, or has otherwise.
fn beyond<'a, T: PartialEq>(these: &'a [T], others: &[T], id: fn(&T) -> Uuid) -> Vec<&'a T> {
    let others: HashMap<_, _> = others.iter().map(|it| (id(it), it)).collect();
    these.iter().filter(|it| others.get(&id(it)) != Some(it)).collect()
}

impl Mirror<'_> {
    /// Makes the copy's installs and tokens equal to the source's, and says how many rows differed.
    /// Definitions are not compared, since a change to one also changes the edition.
    pub(super) async fn copy_catalog(&self, source: &mut Connection) -> Result<usize> {
        let (installs, tokens) = self.catalog(source).await?;
        let ours = self.catalog(&mut self.reader().await?).await?;
        if (&installs, &tokens) == (&ours.0, &ours.1) {
            return Ok(0);
        }
        let id = |it: &InstallRow| it.store.install;
        let (stale, missing) = (beyond(&ours.0, &installs, id), beyond(&installs, &ours.0, id));
        for rows in stale.chunks(INSTALLS_PER_PIECE) {
            let mut locked = self.lock().await?;
            for row in rows {
                locked.remove_install_row(row.store.install).await?;
            }
            locked.commit_and_give_way().await?;
        }
        let sql =
            "SELECT install_id FROM alga.installs WHERE tenant_id = $1 AND previous IS NOT NULL";
        let upgraded =
            BTreeSet::from_iter(source.all(sql, &params![self.tenant], Row::only::<Uuid>).await?);
        for rows in missing.chunks(INSTALLS_PER_PIECE) {
            let mut locked = self.lock().await?;
            for row in rows {
                copy_install(source, &mut locked, row, upgraded.contains(&row.store.install))
                    .await?;
            }
            locked.commit_and_give_way().await?;
        }
        // The tokens are read again, since removing an install has removed its tokens.
        let ours = self.reader().await?.tokens_of_tenant(self.tenant).await?;
        let id = |it: &TokenRow| it.token_id;
        let (stale_tokens, missing_tokens) =
            (beyond(&ours, &tokens, id), beyond(&tokens, &ours, id));
        let mut locked = self.lock().await?;
        for token in &stale_tokens {
            locked.remove_token(token.token_id).await?;
        }
        for token in &missing_tokens {
            locked.add_token(token).await?;
        }
        locked.commit().await?;
        Ok(stale.len() + missing.len() + stale_tokens.len() + missing_tokens.len())
    }

    async fn catalog(&self, side: &mut Connection) -> Result<(Vec<InstallRow>, Vec<TokenRow>)> {
        Ok((side.installs(Some(self.tenant)).await?, side.tokens_of_tenant(self.tenant).await?))
    }
}

async fn copy_install(
    source: &mut Connection,
    locked: &mut Locked,
    row: &InstallRow,
    has_previous: bool,
) -> Result<()> {
    let id = row.store.install;
    let Some((_, definition)) = source.install(id).await? else { return Ok(()) };
    let previous = if has_previous { source.previous(id).await? } else { None };
    for digest in row.component.iter().chain(previous.as_ref().and_then(|it| it.component.as_ref()))
    {
        if !locked.keep_component(digest).await? {
            locked.add_component(digest, &source.component(digest).await?).await?;
        }
    }
    if !locked.add_install(row, &definition).await? {
        return Err(Error::invalid(
            "to",
            format!("another tenant there has an install with the id {id}"),
        ));
    }
    if has_previous {
        locked.set_previous(id, previous.as_ref()).await?;
    }
    Ok(())
}
