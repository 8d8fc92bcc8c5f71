//! Brings back a tenant's masks, unless their request has been withdrawn since the export.

use super::format::{MaskLine, MaskRequestLine};
use super::{job::Job, lines::writable, source::misplaced};
use crate::model::{Grants, Key, Result, Writable, values::names::check_slug};
use crate::{admin::masks::MASKS_PER_PIECE, backend::MaskNote};
use std::collections::{BTreeMap, BTreeSet};
use uuid::Uuid;

/// A mask that the export has and the import leaves out. Its record is imported unmasked.
#[apply(crate::admin::report)]
pub struct LapsedMask {
    /// The request's id.
    pub request_id: Uuid,
    /// The request's name.
    pub slug: String,
    /// The install's id.
    pub install_id: Uuid,
    /// The record's namespace.
    pub namespace: String,
    /// The record's key.
    pub key: String,
}

/// Applies a file's `maskRequest` and `mask` lines.
#[derive(Default)]
pub(super) struct MaskImporter {
    /// Requests belong to no tenant and are seen at once, so they are added last.
    requests: BTreeMap<Uuid, MaskRequestLine>,
    /// The masks that have been read and not yet set.
    piece: Vec<(Writable, MaskLine)>,
    pub lapsed: Vec<LapsedMask>,
}

impl MaskImporter {
    pub(crate) fn add_request(&mut self, mut line: MaskRequestLine) -> Result<()> {
        check_slug("slug", &line.request.slug)?;
        line.history.iter().try_for_each(MaskNote::check)?;
        line.history.iter_mut().for_each(|note| note.install_id = install_named_in(&note.note));
        self.requests.insert(line.request.request_id, line);
        Ok(())
    }

    pub(crate) async fn add_mask(
        &mut self,
        job: &Job<'_>,
        everything: &Grants,
        line: MaskLine,
    ) -> Result<()> {
        let space = writable(everything, &line.namespace)?;
        Key::new(line.key.clone())?;
        if !self.requests.contains_key(&line.request_id) {
            return Err(misplaced("its masking request is not in the file"));
        }
        self.piece.push((space, line));
        if self.piece.len() >= MASKS_PER_PIECE { self.flush(job).await } else { Ok(()) }
    }

    /// Sets the masks that have been read.
    pub(crate) async fn flush(&mut self, job: &Job<'_>) -> Result<()> {
        if self.piece.is_empty() {
            return Ok(());
        }
        let (mut piece, mut locked) = (std::mem::take(&mut self.piece), job.lock().await?);
        for id in piece.iter().map(|(_, mask)| mask.request_id).collect::<BTreeSet<_>>() {
            let exported = &self.requests[&id].request;
            // Claiming it keeps a withdrawal from passing by before the masks are in.
            let here = locked.claim_mask_request(&exported.slug).await?;
            let request = here.as_ref().unwrap_or(exported);
            exported.check_is(Some(request))?;
            let lapsed = piece
                .extract_if(.., |(_, it)| it.request_id == id && request.withdrawn_at.is_some());
            self.lapsed.extend(lapsed.map(|(space, MaskLine { namespace, key, .. })| {
                let (slug, install_id) = (request.slug.clone(), space.store.install);
                LapsedMask { request_id: id, slug, install_id, namespace, key }
            }));
        }
        for masks in piece.chunk_by(|a, b| a.0.scope == b.0.scope) {
            let space = &masks[0].0;
            let changes =
                masks.iter().map(|(_, it)| (&*it.key, it.request_id, Some(it.state.as_str())));
            locked.set_masks((space.store.scope, space.scope), &Vec::from_iter(changes)).await?;
        }
        locked.commit_and_give_way().await
    }

    /// Adds the requests, and those of their notes that the database lacks.
    pub(crate) async fn add_requests(&mut self, job: &Job<'_>) -> Result<()> {
        for (id, MaskRequestLine { request, history }) in std::mem::take(&mut self.requests) {
            let pieces = job.database.reader().await?.notes_to_adopt(id, history).await?;
            for notes in pieces {
                let mut locked = job.lock().await?;
                locked.adopt_mask_request(&request, &notes).await?;
                locked.commit_and_give_way().await?;
            }
        }
        Ok(())
    }
}

/// The format has no field for the install whose key a note names, so in a file only its words tell.
fn install_named_in(note: &str) -> Option<Uuid> {
    // From the end, since a key may hold any words.
    let (_, rest) = note.strip_prefix("set ")?.rsplit_once("\" of install ")?;
    let (install, state) = rest.split_once(" to ")?;
    check_slug("state", state).ok().and(install.parse().ok())
}
