//! What a request's headers demand of a record: `If-Revision-Match`, and the conditions of RFC 9110.

use crate::http::query::whole_number;
use crate::model::{Error, Guard, Result, text::quoted, write::guard::Revisions};
use crate::storage::wire::{Operation, one_guard};
use http::header::{IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, HeaderName, HeaderValue};

pub const GUARD_HEADER: &str = "If-Revision-Match";

/// A record's entity tag is its revision.
pub fn entity_tag(revision: u64) -> HeaderValue {
    HeaderValue::try_from(format!("\"{revision}\"")).expect("digits and quotes make a header")
}

/// The guard in the headers. A condition that the operation cannot test is refused.
pub fn read(headers: &HeaderMap, operation: Operation) -> Result<Guard> {
    let refuse = |message: String| Err(Error::invalid("ifRevision", message));
    let mut conditions = [GUARD_HEADER, "If-Match", "If-None-Match"].into_iter();
    if !operation.names_a_record()
        && let Some(name) = conditions.find(|name| headers.contains_key(*name))
    {
        return refuse(format!("{name} is for an operation on one record, not for {operation}"));
    }
    // The RFC lets the tag outrank the date.
    if headers.contains_key(IF_UNMODIFIED_SINCE) && !headers.contains_key(IF_MATCH) {
        let why = "cannot tell two writes in one second apart; send If-Match";
        return refuse(format!("If-Unmodified-Since {why}"));
    }
    let mut guard = Guard::default();
    for value in headers.get_all(GUARD_HEADER) {
        let revision = whole_number(GUARD_HEADER, &String::from_utf8_lossy(value.as_bytes()))?;
        guard.revision = one_guard(guard.revision, Some(revision))?;
    }
    guard.one_of = revisions(headers, &IF_MATCH, WeakTags::NeverMatch)?;
    guard.none_of = revisions(headers, &IF_NONE_MATCH, WeakTags::Match)?;
    Ok(guard)
}

/// Whether a tag such as `W/"3"` counts. It does for `If-None-Match`, and not for `If-Match`.
#[derive(Clone, Copy, PartialEq)]
enum WeakTags {
    Match,
    NeverMatch,
}

/// The revisions that a header's `*` or list of tags stands for. It may be given on several lines.
fn revisions(headers: &HeaderMap, name: &HeaderName, weak: WeakTags) -> Result<Option<Revisions>> {
    let lines = headers.get_all(name).iter().map(|it| String::from_utf8_lossy(it.as_bytes()));
    let lines: Vec<_> = lines.collect();
    if lines.is_empty() {
        return Ok(None);
    }
    if lines.iter().all(|line| line == "*") {
        return Ok(Some(Revisions::Any));
    }
    let text = lines.join(",");
    let tags = entity_tags(&text).filter(|tags| !tags.is_empty()).ok_or_else(|| {
        let message =
            format!("{name} must be * or tags in quotes, such as \"3\", not {}", quoted(&text));
        Error::invalid(name.as_str(), message)
    })?;
    let usable = tags.into_iter().filter(|tag| !tag.is_weak || weak == WeakTags::Match);
    // Tags are compared as text, so "03" is not revision 3; a tag that is not ours matches nothing.
    let revision =
        |tag: Tag<'_>| tag.text.parse().ok().filter(|it: &u64| it.to_string() == tag.text);
    Ok(Some(Revisions::Listed(usable.filter_map(revision).collect())))
}

struct Tag<'a> {
    is_weak: bool,
    text: &'a str,
}

/// `None` if the list is malformed. A tag may hold a comma, so the list cannot be split at those.
fn entity_tags(mut list: &str) -> Option<Vec<Tag<'_>>> {
    let mut tags = Vec::new();
    loop {
        list = list.trim_start_matches([' ', '\t', ',']);
        if list.is_empty() {
            return Some(tags);
        }
        let after_mark = list.strip_prefix("W/");
        let (text, rest) = after_mark.unwrap_or(list).strip_prefix('"')?.split_once('"')?;
        tags.push(Tag { is_weak: after_mark.is_some(), text });
        list = rest.trim_start_matches([' ', '\t']);
        if !list.is_empty() && !list.starts_with(',') {
            return None;
        }
    }
}
