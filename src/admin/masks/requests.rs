//! Finding a masking request, which can span databases, and the part of it that is one tenant's.
//!
//! Each database has its own row for it, known by the slug, and keeps the notes that were written there.

use crate::admin::Admin;
use crate::backend::{Connection, Locked, MaskNote, MaskRequest, Reachable};
use crate::model::{Error, Result, text::quoted, values::names::check_slug};
use std::collections::{BTreeMap, HashSet};
use uuid::Uuid;

/// The report of `mask list`.
#[apply(crate::admin::report)]
pub struct MaskRequestList {
    /// By slug. Withdrawn ones are included.
    pub requests: Vec<MaskRequest>,
    /// Why each database that is left out could not be asked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    pub unreachable: Vec<String>,
}

fn unknown(slug: &str) -> Error {
    Error::not_found(format!("there is no masking request {}", quoted(slug)))
        .hint("see `alga-host mask list`")
}

impl Admin {
    /// Lists the requests.
    pub async fn mask_requests(&self) -> Result<MaskRequestList> {
        let (Reachable { databases, others }, mut all) =
            (self.databases.reachable().await?, BTreeMap::new());
        for database in databases {
            for request in database.reader().await?.mask_requests().await? {
                let known = all.remove(&request.slug);
                all.insert(request.slug.clone(), merged(known, request));
            }
        }
        Ok(MaskRequestList { requests: all.into_values().collect(), unreachable: others.reasons() })
    }

    /// The requests that concern a tenant, each with the notes that go along when the tenant is
    /// exported or moved. `source` reads the database named `home`.
    ///
    /// The host's own notes each name one key of one install. What an operator wrote may tell of any
    /// record in the request, so it goes only if no database knows the request to have covered others.
    pub(in crate::admin) async fn mask_requests_to_take(
        &self,
        source: &mut Connection,
        home: &str,
        tenant: Uuid,
    ) -> Result<Vec<(MaskRequest, Vec<MaskNote>)>> {
        let (requests, mut taken) = (source.mask_requests_of(tenant).await?, Vec::new());
        if requests.is_empty() {
            return Ok(taken);
        }
        let own = source.installs(Some(tenant)).await?.into_iter().map(|it| it.store.install);
        let (own, reachable) = (own.collect(), self.databases.reachable().await?);
        for request in requests {
            let mut is_alone = reachable.others.check_none().is_ok()
                && covers_only(source, &request.slug, tenant, &own).await?;
            for other in reachable.databases.iter().filter(|it| it.name != home) {
                is_alone &=
                    covers_only(&mut other.reader().await?, &request.slug, tenant, &own).await?;
            }
            let mut history = source.mask_notes(request.request_id).await?;
            history.retain(|note| note.install_id.map_or(is_alone, |id| own.contains(&id)));
            taken.push((request, history));
        }
        Ok(taken)
    }

    /// A request, and the databases that were asked for it.
    pub(in crate::admin) async fn find_mask_request(
        &self,
        slug: &str,
    ) -> Result<(Reachable, MaskRequest)> {
        check_slug("slug", slug).map_err(|_| unknown(slug))?;
        let reachable = self.databases.reachable().await?;
        match find_request(&reachable, slug).await? {
            Some(request) => Ok((reachable, request)),
            None => reachable.others.check_none().and(Err(unknown(slug))),
        }
    }
}

/// A request that is withdrawn in any database is withdrawn.
fn merged(known: Option<MaskRequest>, other: MaskRequest) -> MaskRequest {
    let withdrawn_at = known.as_ref().and_then(|it| it.withdrawn_at).or(other.withdrawn_at);
    MaskRequest { withdrawn_at, ..known.unwrap_or(other) }
}

pub(in crate::admin) async fn find_request(
    reachable: &Reachable,
    slug: &str,
) -> Result<Option<MaskRequest>> {
    let mut known = None;
    for database in &reachable.databases {
        if let Some(request) = database.reader().await?.mask_request(slug).await? {
            known = Some(merged(known, request));
        }
    }
    Ok(known)
}

/// Locks this database's row of a request, which is added if it has none yet.
pub(in crate::admin) async fn claim(
    locked: &mut Locked,
    request: &MaskRequest,
) -> Result<MaskRequest> {
    locked.add_mask_request(request).await?;
    locked.claim_mask_request(&request.slug).await?.ok_or_else(|| unknown(&request.slug))
}

async fn covers_only(
    reader: &mut Connection,
    slug: &str,
    tenant: Uuid,
    installs: &HashSet<Uuid>,
) -> Result<bool> {
    let Some(request) = reader.mask_request(slug).await? else { return Ok(true) };
    Ok(reader.tenants_under(request.request_id).await?.iter().all(|it| *it == tenant)
        && reader
            .installs_in_notes(request.request_id)
            .await?
            .iter()
            .all(|it| installs.contains(it)))
}
