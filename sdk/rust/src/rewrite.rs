use std::collections::BTreeMap;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::bindings::alga::storage::{atomic, jobs, store, types};
use crate::error::{decode, encode};
use crate::namespace::seconds_until;
use crate::{ErrorCode, Job, JobOptions, Namespace, Queue, Result};

const PIECE: usize = 64;
/// With one more record, that is still within a commit's 1 MiB.
const PIECE_BYTES: usize = 512 * 1024;
const ATTEMPTS: u32 = 32;

/// The payload of the job that `onUpgrade` asks for.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Upgrade {
    pub from: String,
    pub to: String,
    /// For `rewrite`: by namespace, the key that is next, if any is left.
    #[serde(default)]
    pub next: BTreeMap<String, Option<String>>,
}

impl Queue<'_, Upgrade> {
    /// Replaces each record's value with what `change` gives for it and its key, if anything.
    ///
    /// Each call commits one piece together with a job for the next, and so ends the running job.
    /// It gives true, and does nothing, once the whole namespace is done. Metadata and expiry stay,
    /// and masked records are left out.
    pub fn rewrite<Old: DeserializeOwned, New: Serialize>(
        self,
        job: &Job<Upgrade>,
        namespace: Namespace<'_, New>,
        mut change: impl FnMut(Old, &str) -> Result<Option<New>>,
    ) -> Result<bool> {
        let place = job.payload.next.get(namespace.name).cloned();
        let Some(start) = place.unwrap_or(Some(String::new())) else { return Ok(true) };
        let (mut payload, mut attempt) = (job.payload.clone(), 1);
        loop {
            let (steps, rest) = piece(namespace.name, &start, &mut change)?;
            payload.next.insert(namespace.name.into(), rest);
            let following = self.encode(&payload, JobOptions::default())?;
            match jobs::commit_jobs(&[], &steps, &[following], true) {
                Ok(_) => return Ok(false),
                Err(e) if e.code == ErrorCode::RevisionMismatch && attempt < ATTEMPTS => {}
                Err(e) => return Err(e.into()),
            }
            attempt += 1;
        }
    }
}

/// The guarded puts for the records from a key on, and the key that follows them.
fn piece<Old: DeserializeOwned, New: Serialize>(
    namespace: &str,
    start: &str,
    change: &mut impl FnMut(Old, &str) -> Result<Option<New>>,
) -> Result<(Vec<atomic::Step>, Option<String>)> {
    let options = types::ListOptions {
        cursor: None,
        limit: Some(PIECE as u32 + 1),
        key_prefix: None,
        start_key: Some(start.into()),
        end_key: None,
        metadata_filter: None,
        include_values: true,
        include_metadata: true,
        reverse: false,
        skip_masked: true,
    };
    let (mut steps, mut size) = (Vec::new(), 0);
    for (done, item) in store::list(namespace, &options)?.items.into_iter().enumerate() {
        let types::Item { key, revision, value, metadata, ttl_expires_at, .. } = item;
        if done == PIECE || size > PIECE_BYTES {
            return Ok((steps, Some(key)));
        }
        let Some(changed) = change(decode(&key, &value.unwrap_or_default())?, &key)? else {
            continue;
        };
        let value = encode("value", &changed)?;
        size += value.len() + metadata.as_ref().map_or(0, String::len);
        let ttl_seconds = ttl_expires_at.as_deref().map(seconds_until).transpose()?;
        let write = types::Write { key, value, metadata, ttl_seconds, if_revision: Some(revision) };
        let (namespace, action) = (namespace.into(), atomic::Action::Put(write));
        steps.push(atomic::Step::Mutation(atomic::Mutation { namespace, action }));
    }
    Ok((steps, None))
}
