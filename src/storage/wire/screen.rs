//! Refuses a guard, an expiry or a filter that a request asks for where it would not be read.
//!
//! Any other unknown field passes, since runners add their own. `deleteRange` is the exception:
//! no list of names can hold every way to say "but not those", and its work cannot be undone.

use super::{
    Operation,
    vocabulary::{Field, GUARD, Name, is_taken},
};
use crate::model::{
    Error, Result,
    json::{Member, members},
    text::{clipped, quoted},
};
use serde_json::value::RawValue;

/// In one part of a request. Each is compared with every name that we know.
const UNKNOWN_FIELDS: usize = 2000;
/// How deep wrappers such as `options` are looked into.
const WRAPPER_DEPTH: usize = 3;
/// An operation that needs one of these refuses its absence; to the others it asks for nothing.
const OPERANDS: [&str; 7] =
    ["operation", "namespace", "keys", "value", "by", "patch", "schemaVersion"];
/// The operations that store something, and so the ones of which an expiry can be asked.
const STORING: [Operation; 5] =
    [Operation::Put, Operation::Increment, Operation::Patch, Operation::BulkPut, Operation::Commit];

/// What `deleteRange` lets pass unread. None of these can be meant to spare a record.
const BESIDE_A_RANGE: [&str; 4] = ["operation", "namespace", "schemaVersion", "requestId"];

/// A part of a request that can hold fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Body,
    Query,
}

impl Part {
    fn name(self) -> &'static str {
        match self {
            Self::Body => "the body",
            Self::Query => "the query string",
        }
    }
}

/// Looks through one request for what its operation would drop.
pub struct Screen {
    operation: Operation,
    /// Where the operation reads its fields.
    home: Part,
    unknown: usize,
}

/// An object in a request, whose members are being looked at.
#[derive(Clone, Copy)]
struct Spot<'a> {
    /// What the object describes: an item of a bulk write is a put.
    operation: Operation,
    /// For messages: where the object is, and where its operation reads fields.
    place: &'a str,
    home: &'a str,
    /// How many wrappers it lies in. Nothing in a wrapper is read.
    depth: usize,
}

impl Screen {
    pub fn new(operation: Operation, home: Part) -> Self {
        Self { operation, home, unknown: 0 }
    }

    /// `object` is one part of the request, as JSON. Text that is no object is left to its parser.
    pub fn part(mut self, part: Part, object: &str) -> Result<()> {
        let (operation, is_home) = (self.operation, part == self.home);
        let spot = Spot { operation, place: part.name(), home: self.home.name(), depth: 0 };
        let members = members(object).unwrap_or_default();
        let is_echo = is_echo(&members);
        for member in &members {
            let name = name_of(member);
            match (operation, &*name) {
                (Operation::BulkPut, "items") | (Operation::Commit, "checks" | "mutations")
                    if is_home =>
                {
                    self.items(&name, member.value)?;
                }
                (Operation::DeleteRange, _) if !(is_home && is_taken(operation, &name)) => {
                    self.beside_a_range(spot, &name, member.value)?;
                }
                // A query always does this.
                (Operation::Query, "skipMasked") => {}
                // A runner may send one envelope, key and all, with every operation.
                (_, "ttlSeconds") if part == Part::Body && !STORING.contains(&operation) => {}
                (Operation::List | Operation::Changes | Operation::Query, "key")
                    if part == Part::Body => {}
                (Operation::Commit, "items") if value_of(&members, "mutations").is_some() => {}
                (_, "key") if operation.names_a_record() => {}
                (Operation::Put, "revision") if is_echo => {}
                // The guard is read from every part.
                _ if is_taken(operation, &name) && (is_home || name == GUARD.name) => {}
                _ => self.unread(spot, &name, member.value)?,
            }
        }
        Ok(())
    }

    /// `name` is a header that the caller of this function does not read itself.
    pub fn header(&self, name: &str, value: &str) -> Result<()> {
        let prefixes = ["x-alga-", "x-storage-", "x-kv-", "x-"];
        let bare = prefixes.iter().find_map(|it| name.strip_prefix(it)).unwrap_or(name);
        let meant = Name::new(bare).meaning_as_header(self.operation, value);
        let spot = Spot {
            operation: self.operation,
            place: "the headers",
            home: self.home.name(),
            depth: 0,
        };
        meant.map_or(Ok(()), |field| Err(spot.refusal(name, field)))
    }

    fn items(&mut self, list: &str, array: &str) -> Result<()> {
        let items: Vec<&RawValue> = serde_json::from_str(array).unwrap_or_default();
        for (at, item) in items.into_iter().enumerate() {
            let members = members(item.get()).unwrap_or_default();
            let operation = match list {
                "items" => Some(Operation::Put),
                "checks" => Some(Operation::Get),
                _ => value_of(&members, "type").and_then(|kind| serde_json::from_str(kind).ok()),
            };
            let Some(operation) = operation else { continue };
            let (place, is_echo) = (format!("{list}[{at}]"), is_echo(&members));
            let spot = Spot { operation, place: &place, home: &place, depth: 0 };
            for member in &members {
                let name = name_of(member);
                match (operation, &*name) {
                    (_, "key" | "type") => {}
                    (Operation::Put, "revision") if is_echo => {}
                    _ if is_taken(operation, &name) => {}
                    _ => self.unread(spot, &name, member.value)?,
                }
            }
        }
        Ok(())
    }

    fn beside_a_range(&mut self, spot: Spot<'_>, written: &str, value: &str) -> Result<()> {
        // Where we can tell what was meant, that makes the better message.
        self.unread(spot, written, value)?;
        let is_idle_flag = value == "false" && is_taken(Operation::List, written);
        if value == "null" || is_idle_flag || BESIDE_A_RANGE.contains(&written) {
            return Ok(());
        }
        let message = format!(
            "{} in {} is not read by deleteRange, which would remove records without regard to it; \
             it takes keyPrefix, startKey, endKey, limit and skipMasked, in {}",
            quoted(written),
            spot.place,
            spot.home
        );
        Err(Error::invalid(&clipped(written, 64), message))
    }

    fn unread(&mut self, spot: Spot<'_>, written: &str, value: &str) -> Result<()> {
        if OPERANDS.contains(&written) {
            return Ok(());
        }
        self.unknown += 1;
        if self.unknown > UNKNOWN_FIELDS {
            let message = format!("the request has more than {UNKNOWN_FIELDS} unknown fields");
            return Err(Error::invalid("body", message));
        }
        // A query string spells an object's members as `filter[status]` or `options.ttl`.
        let mut path = written.split(['[', '.']).map(Name::new);
        let name = path.find(|name| !name.is_wrapper());
        if name.is_none() && spot.depth < WRAPPER_DEPTH {
            let place = quoted(written);
            let inside = Spot { place: &place, depth: spot.depth + 1, ..spot };
            for member in members(value).unwrap_or_default() {
                self.unread(inside, &name_of(&member), member.value)?;
            }
        }
        let meant = name.and_then(|name| name.meaning(spot.operation, value));
        // An empty filter asks for nothing, but an empty guard is a guard that has gone missing.
        let is_empty = ["", "\"\""].contains(&value);
        let meant = meant.filter(|it| !is_empty || it.name == GUARD.name || it.takes_any_value());
        meant.map_or(Ok(()), |field| Err(spot.refusal(written, field)))
    }
}

impl Spot<'_> {
    fn refusal(&self, written: &str, field: &Field) -> Error {
        let (Self { operation, place, home, .. }, Field { name, purpose, taken_by }) =
            (self, field);
        let takers: Vec<_> = taken_by.iter().map(Operation::to_string).collect();
        let advice = match operation {
            _ if taken_by.contains(operation) => format!("belongs in {home}"),
            Operation::BulkPut if taken_by.contains(&Operation::Put) => {
                "belongs in each of the items".to_owned()
            }
            Operation::Commit if *name == GUARD.name => {
                "belongs in each of the mutations, or of the checks".to_owned()
            }
            Operation::Commit if taken_by.contains(&Operation::Put) => {
                "belongs in each of the mutations".to_owned()
            }
            _ => format!("belongs to {}, not to {operation}", takers.join(", ")),
        };
        let spelling =
            if written == *name { String::new() } else { format!("is spelled {name:?} and ") };
        let written = quoted(written);
        Error::invalid(
            name,
            format!("{written} in {place} asks for {purpose}, which {spelling}{advice}"),
        )
    }
}

/// Whether this is a record as we gave it out, being written back or copied. Its `revision` then
/// only says what it was.
fn is_echo(members: &[Member<'_>]) -> bool {
    value_of(members, "createdAt").and(value_of(members, "updatedAt")).is_some()
}

fn name_of(member: &Member<'_>) -> String {
    String::from_utf8_lossy(&member.name).into_owned()
}

fn value_of<'a>(members: &[Member<'a>], name: &str) -> Option<&'a str> {
    members.iter().find(|it| it.name == name.as_bytes()).map(|it| it.value)
}
