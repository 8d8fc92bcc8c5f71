//! The history of a masking request.
//!
//! The host's own notes each name a key, and so belong to that key's install. They are emptied when
//! it is erased. Their rows stay, to show that the request has covered that install.

use super::MaskRequest;
use crate::backend::driver::{Connection, Pools, Row, Statement, params};
use crate::backend::locked::Locked;
use crate::model::{Error, Millis, Result, limits::NOTE_BYTES, values::names::check_label};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use utoipa::ToSchema;
use uuid::Uuid;

const NOTES_PER_PIECE: usize = 500;

/// One step in the history of a masking request.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct MaskNote {
    /// When it was written.
    pub at: Millis,
    /// The actor's kind and id, with a colon between.
    pub author: String,
    /// An operator's words, or the host's own.
    pub note: String,
    /// The install whose key the host's own note names. Absent from an operator's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub install_id: Option<Uuid>,
}

impl MaskNote {
    pub(crate) fn check(&self) -> Result<()> {
        check_label("author", &self.author)?;
        if self.note.trim().is_empty() || self.note.len() > NOTE_BYTES || self.note.contains('\0') {
            return Err(Error::invalid(
                "note",
                format!("a note is 1 to {NOTE_BYTES} bytes of text"),
            ));
        }
        Ok(())
    }
}

impl Connection {
    pub async fn mask_notes(&mut self, request: Uuid) -> Result<Vec<MaskNote>> {
        let sql = "SELECT at, author, note, install_id FROM alga.mask_notes \
                   WHERE request_id = $1 AND length(note) > 0 ORDER BY position";
        self.all(sql, &params![request], |row| {
            let (at, author, note) = (row.get("at")?, row.get("author")?, row.get("note")?);
            Ok(MaskNote { at, author, note, install_id: row.get("install_id")? })
        })
        .await
    }

    /// The installs that a request has ever covered, erased ones included.
    pub async fn installs_in_notes(&mut self, request: Uuid) -> Result<Vec<Uuid>> {
        let sql = "SELECT DISTINCT install_id FROM alga.mask_notes \
                   WHERE request_id = $1 AND install_id IS NOT NULL";
        self.all(sql, &params![request], Row::only).await
    }

    /// The notes that this database lacks of a request's history, in pieces for
    /// [`Locked::adopt_mask_request`]. There is at least one, though it may be empty.
    pub async fn notes_to_adopt(
        &mut self,
        request: Uuid,
        mut history: Vec<MaskNote>,
    ) -> Result<Vec<Vec<MaskNote>>> {
        let known = BTreeSet::from_iter(self.mask_notes(request).await?);
        history.retain(|note| !known.contains(note));
        let pieces = history.chunks(NOTES_PER_PIECE).map(<[_]>::to_vec);
        Ok(if history.is_empty() { vec![history] } else { pieces.collect() })
    }
}

impl Locked {
    /// Takes in a request of another database with some of its notes. It may be here already: a
    /// request can span tenants, and outlives them.
    pub async fn adopt_mask_request(
        &mut self,
        request: &MaskRequest,
        notes: &[MaskNote],
    ) -> Result<()> {
        self.add_mask_request(request).await?;
        request.check_is(self.claim_mask_request(&request.slug).await?.as_ref())?;
        self.add_mask_notes(request.request_id, notes).await
    }

    /// The request must have been claimed. A note that names an install is about the locked tenant.
    pub async fn add_mask_notes(&mut self, request: Uuid, notes: &[MaskNote]) -> Result<()> {
        notes.iter().try_for_each(MaskNote::check)?;
        let sql = "SELECT position FROM alga.mask_notes WHERE request_id = $1 \
                   ORDER BY position DESC LIMIT 1";
        let last: i64 = self.first(sql, &params![request], Row::only).await?.unwrap_or(-1);
        let sql = "INSERT INTO alga.mask_notes (request_id, position, at, author, note, tenant_id, install_id) \
                   VALUES ($1, $2, $3, $4, $5, $6, $7)";
        let each = notes.iter().zip(last + 1..).map(|(it, position)| {
            let (tenant, install) = (it.install_id.and(Some(self.tenant)), it.install_id);
            Statement::new(
                sql,
                params![request, position, it.at, &it.author, &it.note, tenant, install],
            )
        });
        let each: Vec<_> = each.collect();
        self.send(&each).await.map(drop)
    }
}

impl Pools {
    /// Empties the notes about the keys of the tenant's installs that are gone.
    pub(in crate::backend) async fn erase_orphaned_notes(&self, tenant: Uuid) -> Result<()> {
        let notes = "FROM alga.mask_notes WHERE tenant_id = $1 AND note <> ''";
        let sql = format!(
            "SELECT install_id FROM (SELECT DISTINCT install_id {notes}) named \
             WHERE (SELECT 1 FROM alga.installs i WHERE i.install_id = named.install_id) IS NULL"
        );
        let gone: Vec<Uuid> = self.reader().await?.all(&sql, &params![tenant], Row::only).await?;
        let select = format!("SELECT request_id, position {notes} AND install_id = $2");
        let read =
            |row: &mut Row| Ok((row.get::<Uuid>("request_id")?, row.get::<i64>("position")?));
        let mut places = Vec::new();
        for install in gone {
            places
                .extend(self.reader().await?.all(&select, &params![tenant, install], read).await?);
        }
        let sql = "UPDATE alga.mask_notes SET note = '' WHERE request_id = $1 AND position = $2";
        for piece in places.chunks(NOTES_PER_PIECE) {
            let each = piece.iter().map(|&(request, at)| Statement::new(sql, params![request, at]));
            let mut locked = self.lock(tenant).await?;
            locked.send(&each.collect::<Vec<_>>()).await?;
            locked.commit_and_give_way().await?;
        }
        Ok(())
    }
}
