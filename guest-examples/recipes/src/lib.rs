//! The recipes of docs/authors/recipes.md.

use std::time::{Duration, Instant};

use alga_storage::http::{Request, Response};
use alga_storage::{
    ChangeKind, Error, ErrorCode, Namespace, RangeOptions, Result, Transaction, Write,
};
use serde_json::json;

const TAGS: Namespace<Vec<String>> = Namespace::new("tags");
const LEASES: Namespace<String> = Namespace::new("leases");
const USERS: Namespace = Namespace::new("users");
const EVENTS: Namespace = Namespace::new("events");
const MIRROR: Namespace<u64> = Namespace::new("mirror");
const PROGRESS: Namespace<String> = Namespace::new("progress");

fn add_tag(post: &str, tag: &str) -> Result<u64> {
    loop {
        let (mut tags, seen) =
            TAGS.get(post)?.map_or((Vec::new(), 0), |it| (it.value, it.revision));
        tags.push(tag.to_owned());
        match TAGS.write(Write::new(post, &tags).if_revision(seen)) {
            Err(error) if error.code == ErrorCode::RevisionMismatch => continue,
            written => return Ok(written?.revision),
        }
    }
}

/// Pass 0 to take a free lease, or the last revision returned to renew it.
fn hold_lease(job: &str, worker: &str, revision: u64) -> Result<u64> {
    let holder = worker.to_owned();
    let lease = Write::new(job, &holder).ttl_seconds(60).if_revision(revision);
    Ok(LEASES.write(lease)?.revision)
}

/// Says whether the address was free.
fn set_email(user: &str, email: &str) -> Result<bool> {
    match USERS.put(user, &json!({ "email": email })) {
        Err(error) if error.details["reason"] == "unique" => Ok(false),
        written => written.map(|_| true),
    }
}

/// Keys begin with their day, as in `2030-01-31:login`. Says whether older events remain.
fn forget_events_before(day: &str) -> Result<bool> {
    let old = RangeOptions { end_key: Some(day.into()), ..RangeOptions::default() };
    let started = Instant::now();
    while EVENTS.delete_range(&old)?.more {
        if started.elapsed() > Duration::from_secs(2) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Copies one page of changes, and says how many there were.
fn sync_users() -> Result<usize> {
    let saved = PROGRESS.get("users")?;
    let page = USERS.changes(saved.as_ref().map(|it| it.value.as_str()), Some(99))?;
    let place = Write::new("users", &page.resume_token);
    let place = place.if_revision(saved.map_or(0, |it| it.revision));
    // A commit changes a key once, so only each key's last change is kept.
    let last: std::collections::BTreeMap<_, _> =
        page.items.iter().map(|it| (&it.key, it)).collect();
    let mut copy = Transaction::new().write(PROGRESS, place);
    for (key, change) in last {
        copy = match change.kind {
            ChangeKind::Put => copy.put(MIRROR, key, &change.revision),
            ChangeKind::Delete | ChangeKind::Expire => copy.delete(MIRROR, key, None),
        };
    }
    copy.commit()?;
    Ok(page.items.len())
}

alga_storage::export_handler!(handle);

fn handle(request: Request) -> Result<Response> {
    let segments = request.segments();
    match segments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["tag", post, tag] => Response::json(200, &add_tag(post, tag)?),
        ["lease", job, worker] => Response::json(200, &hold_lease(job, worker, request.json()?)?),
        ["email", user, email] => Response::json(200, &set_email(user, email)?),
        ["forget", day] => Response::json(200, &forget_events_before(day)?),
        ["sync"] => Response::json(200, &sync_users()?),
        _ => Err(Error::new(ErrorCode::NotFound, "no such route")),
    }
}
