//! The fields of a request. One that its operation does not read is refused, since it may ask for a
//! guard, an expiry or a filter.

use super::requests::{
    BulkItem, BulkPutBody, ChangesBody, CommitBody, CommitCheck, GetManyBody, GuardBody,
    IncrementBody, ListBody, PatchBody, PutBody, QueryBody,
};
use super::requests::{EnqueueBody, GetBody, HistoryBody, JobBody};
use super::{Address, Operation, required};
use crate::model::text::{clipped, quoted};
use crate::model::{Error, Guard, Result};
use crate::model::{input::list::List, limits::COMMIT_ITEMS, values::json::read_object};
use crate::storage::{KeyRange, TotalsOptions};
use serde::de::{self, DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};
use serde_json::value::RawValue;
use std::{collections::BTreeMap, fmt};

/// In one object, those that are ignored included.
const MOST_FIELDS: usize = 64;

type Names = &'static [&'static str];

/// A part of a request that can hold fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Body,
    Query,
}

impl Part {
    fn name(self) -> &'static str {
        match self {
            Self::Body => "body",
            Self::Query => "query string",
        }
    }
}

/// One part of a request, as a JSON object whose values have not been looked at.
pub struct Fields<'a> {
    part: Part,
    text: &'a str,
    members: Members<'a>,
}

impl<'a> Fields<'a> {
    pub fn new(part: Part, text: &'a str) -> Result<Self> {
        let whole = if part == Part::Body { "body" } else { "query" };
        Ok(Self { part, text, members: read_object(whole, text)? })
    }

    pub fn part(&self) -> Part {
        self.part
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        read_object("body", self.text)
    }

    /// What the request is about, where the body itself says so.
    pub fn address(&self) -> Result<Address> {
        Ok(Address {
            operation: required("operation", self.members.get("operation")?)?,
            namespace: self.members.get("namespace")?,
            key: self.members.get("key")?,
            guard: Guard::default(),
        })
    }

    /// Refuses a field that would go unread. `home` is the part in which the operation reads its
    /// fields; of the other, it reads only a guard.
    pub fn check(&self, address: &Address, home: Part) -> Result<()> {
        let (operation, namespace) = (address.operation, address.namespace.as_deref());
        let known = match self.part == home {
            true => fields_of(operation),
            false if operation.names_a_record() => names_of::<GuardBody>(),
            false => &[],
        };
        let shape = Shape { operation, kind: &operation, known, namespace };
        if let Some(name) = shape.first_unread(&self.members) {
            let (part, takes) = (self.part.name(), listed(fields_of(operation)));
            let why = format!("in the {part} is not read; {operation} takes {takes}");
            return Err(refusal("", name, &format!("{why} in the {}", home.name())));
        }
        let mut lists = known.iter().filter(|it| matches!(**it, "items" | "checks" | "mutations"));
        lists.try_for_each(|list| self.check_items(list, namespace))
    }

    /// A list or an item of the wrong form is left to the operation's own reading, which refuses it.
    fn check_items(&self, list: &str, namespace: Option<&str>) -> Result<()> {
        let Ok(Some(List::<&RawValue, COMMIT_ITEMS>(items))) = self.members.get(list) else {
            return Ok(());
        };
        for (at, item) in items.iter().enumerate().filter(|(_, it)| it.get().starts_with('{')) {
            let place = format!("{list}[{at}]");
            let members: Members<'_> = read_object(&place, item.get())?;
            if let Some(name) = members.0.keys().find(|it| *it != "type")
                && members.0.get("type") == Some(&"\"finish\"")
            {
                return Err(refusal(
                    &format!("{place}."),
                    name,
                    &format!("in {place} is not read; finish takes no fields"),
                ));
            }
            let own: Option<String> = members.get("namespace").unwrap_or_default();
            let (operation, known, namespace) = match (list, members.get("type")) {
                ("items", _) => (Operation::Put, names_of::<BulkItem>(), namespace),
                ("checks", _) => (Operation::Get, names_of::<CommitCheck>(), own.as_deref()),
                (_, Ok(Some(kind))) if own.is_some() || kind == Operation::Enqueue => {
                    (kind, fields_of(kind), own.as_deref())
                }
                _ => continue,
            };
            let kind: &dyn fmt::Display = if list == "checks" { &"check" } else { &operation };
            if let Some(name) = (Shape { operation, kind, known, namespace }).first_unread(&members)
            {
                let why = format!("in {place} is not read; {kind} takes {}", listed(known));
                return Err(refusal(&format!("{place}."), name, &why));
            }
        }
        Ok(())
    }
}

fn refusal(path: &str, name: &str, why: &str) -> Error {
    Error::invalid(&format!("{path}{}", clipped(name, 64)), format!("{} {why}", quoted(name)))
}

fn listed(names: Names) -> String {
    if names.is_empty() { "no fields".to_owned() } else { names.join(", ") }
}

/// What one object of a request stands for: an item of a bulk write is a put.
struct Shape<'a> {
    operation: Operation,
    /// Its name.
    kind: &'a dyn fmt::Display,
    known: &'a [&'a str],
    namespace: Option<&'a str>,
}

impl Shape<'_> {
    fn first_unread<'a>(&self, members: &'a Members<'_>) -> Option<&'a str> {
        use Operation::{Changes, Delete, DeleteRange, List, Put, Query, Totals};
        let operation = self.operation;
        // A record as it was read, being put back or copied. Its revision only says what it was.
        let is_record = operation == Put
            && ["createdAt", "updatedAt"].iter().all(|it| members.0.contains_key(*it));
        let text = |name| members.get::<String>(name).unwrap_or_default();
        let asks_for_nothing = |name, value| match name {
            _ if value == "null" => true,
            "schemaVersion" | "requestId" => true,
            "operation" | "type" => text(name) == Some(self.kind.to_string()),
            "namespace" => is_record || text(name).as_deref() == self.namespace,
            "revision" | "createdAt" | "updatedAt" => is_record,
            // A client may send one shape of body for several operations. But where the operation
            // chooses among records, these would be filters.
            "key" | "keys" | "value" | "by" | "patch" => {
                !matches!(operation, List | Query | Totals | Changes | DeleteRange)
            }
            "ttlSeconds" => operation.only_reads() || operation == Delete,
            "includeValues" | "includeMetadata" | "reverse" => {
                operation == DeleteRange && value == "false"
            }
            _ => false,
        };
        let mut all = members.0.iter().map(|(name, value)| (name.as_str(), *value));
        let unread = all
            .find(|&(name, value)| !self.known.contains(&name) && !asks_for_nothing(name, value));
        unread.map(|(name, _)| name)
    }
}

fn fields_of(operation: Operation) -> Names {
    match operation {
        Operation::Put => names_of::<PutBody>(),
        Operation::Get => names_of::<GetBody>(),
        Operation::History => names_of::<HistoryBody>(),
        Operation::Delete => names_of::<GuardBody>(),
        Operation::List => names_of::<ListBody>(),
        Operation::BulkPut => names_of::<BulkPutBody>(),
        Operation::GetMany => names_of::<GetManyBody>(),
        Operation::Increment => names_of::<IncrementBody>(),
        Operation::Patch => names_of::<PatchBody>(),
        Operation::Commit => names_of::<CommitBody>(),
        Operation::Changes => names_of::<ChangesBody>(),
        Operation::Query => names_of::<QueryBody>(),
        Operation::DeleteRange => names_of::<KeyRange>(),
        Operation::Totals => names_of::<TotalsOptions>(),
        Operation::Usage => &[],
        Operation::Enqueue => names_of::<EnqueueBody>(),
        Operation::GetJob | Operation::CancelJob => names_of::<JobBody>(),
    }
}

/// The fields of a struct, which serde tells only to a deserializer.
fn names_of<T: DeserializeOwned>() -> Names {
    struct Asking<'a>(&'a mut Names);

    impl<'de> Deserializer<'de> for Asking<'_> {
        type Error = de::value::Error;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom(""))
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            fields: Names,
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut names: Names = &[];
    drop(T::deserialize(Asking(&mut names)));
    names
}

/// The JSON text of each member of an object.
#[derive(Default)]
struct Members<'a>(BTreeMap<String, &'a str>);

impl<'a> Members<'a> {
    /// `None` if it is absent or null.
    fn get<T: Deserialize<'a>>(&self, name: &str) -> Result<Option<T>> {
        serde_json::from_str(self.0.get(name).copied().unwrap_or("null"))
            .map_err(|why| Error::invalid(name, clipped(&why.to_string(), 400)).at(name))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(name) = map.next_key::<String>()? {
            if self.0.len() == MOST_FIELDS {
                return Err(de::Error::custom(format!("it has more than {MOST_FIELDS} fields")));
            }
            if self.0.contains_key(&name) {
                return Err(de::Error::custom(format!("{} is given twice", quoted(&name))));
            }
            self.0.insert(name, map.next_value::<&RawValue>()?.get());
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_map(Self::default())
    }
}
