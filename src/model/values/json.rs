//! JSON kept as text, so digits, escapes and member order survive storage.

use crate::model::{Error, Result, limits};
use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use std::{fmt, ops::Deref};

/// Valid JSON within the size and depth limits, without insignificant white space.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Document(String);

impl Document {
    pub fn value(text: &str) -> Result<Self> {
        Self::parse("value", text, limits::VALUE_BYTES)
    }

    pub fn parse(field: &str, text: &str, max_bytes: usize) -> Result<Self> {
        let refuse = |why: String| Error::invalid(field, format!("{field} {why}"));
        // Compacting comes first because it stops at the limit, however long the text is.
        let compact = compact(text, max_bytes).map_err(refuse)?;
        serde_json::from_str::<&RawValue>(text)
            .map_err(|error| refuse(format!("is not valid JSON: {error}")))?;
        Ok(Self(compact))
    }

    /// A value that the host wrote in a namespace of its own, around one that met the limits.
    pub fn of_host(value: &Raw) -> Self {
        Self(value.0.clone())
    }

    pub fn into_string(self) -> String {
        self.0
    }
}

impl Deref for Document {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// Removes the white space outside strings. It checks the size and the depth, and not the syntax.
fn compact(text: &str, max_bytes: usize) -> Result<String, String> {
    let mut out = String::with_capacity(text.len().min(max_bytes));
    let (mut run_start, mut depth) = (0, 0_usize);
    let (mut in_string, mut escaped) = (false, false);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'"' => in_string = !in_string,
            b'\\' if in_string => escaped = true,
            _ if in_string => {}
            b' ' | b'\t' | b'\n' | b'\r' => {
                out.push_str(&text[run_start..at]);
                run_start = at + 1;
            }
            b'[' | b'{' if depth == limits::JSON_DEPTH => {
                return Err(format!("is nested more than {} levels deep", limits::JSON_DEPTH));
            }
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if out.len() + (at + 1 - run_start) > max_bytes {
            return Err(format!("is larger than {max_bytes} bytes"));
        }
    }
    out.push_str(&text[run_start..]);
    Ok(out)
}

/// One member of an object, with its name and value as they were written.
pub struct Member<'a> {
    pub written_name: &'a str,
    pub name: Vec<u8>,
    pub value: &'a str,
}

/// The members of an object in their order, or `None` for any other JSON.
pub fn members(text: &str) -> Option<Vec<Member<'_>>> {
    struct Members;

    impl<'de> Visitor<'de> for Members {
        type Value = Vec<Member<'de>>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::new();
            while let Some((name, value)) = map.next_entry::<&RawValue, &RawValue>()? {
                let (written_name, value) = (name.get(), value.get());
                members.push(Member { written_name, name: unescape(written_name), value });
            }
            Ok(members)
        }
    }

    serde_json::Deserializer::from_str(text).deserialize_map(Members).ok()
}

/// The contents of a JSON string, as bytes because it may hold an unpaired surrogate.
pub fn unescape(literal: &str) -> Vec<u8> {
    struct Bytes;

    impl Visitor<'_> for Bytes {
        type Value = Vec<u8>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("a string")
        }

        fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
            Ok(bytes.to_vec())
        }
    }

    serde_json::Deserializer::from_str(literal).deserialize_bytes(Bytes).unwrap_or_default()
}

/// JSON text that passes through serde untouched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Raw(pub String);

impl Raw {
    /// For `deserialize_with`: tells a `null` that was sent from a member that was left out.
    pub fn even_null<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Self>, D::Error> {
        Self::deserialize(input).map(Some)
    }
}

impl serde::Serialize for Raw {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let raw: &RawValue = serde_json::from_str(&self.0).map_err(serde::ser::Error::custom)?;
        raw.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text: Box<str> = Box::<RawValue>::deserialize(input)?.into();
        Ok(Self(text.into()))
    }
}

/// Unlike `json!`, this leaves a [`Raw`] as it is, and takes one that no `Value` can hold.
pub fn to_text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// Reads a JSON object. An error names the field, or `whole` when no field is to blame.
pub fn read_object<'a, T: Deserialize<'a>>(whole: &str, text: &'a str) -> Result<T> {
    read_object_noting_extras(whole, text, |_| {})
}

/// As [`read_object`], and passes the name of each member that `T` has no use for to `extra`.
pub fn read_object_noting_extras<'a, T: Deserialize<'a>>(
    whole: &str,
    text: &'a str,
    mut extra: impl FnMut(&str),
) -> Result<T> {
    if !text.trim_start().starts_with('{') {
        check_syntax(whole, text)?;
        return Err(Error::invalid(whole, format!("{whole} must be a JSON object")));
    }
    let mut note = |path: serde_ignored::Path<'_>| {
        if let serde_ignored::Path::Map { key, .. } = path {
            extra(&key);
        }
    };
    let mut input = serde_json::Deserializer::from_str(text);
    let read =
        serde_path_to_error::deserialize(serde_ignored::Deserializer::new(&mut input, &mut note));
    if read.is_err() || input.end().is_err() {
        check_syntax(whole, text)?;
    }
    read.map_err(|error| field_error(whole, &error))
}

fn check_syntax(whole: &str, text: &str) -> Result<()> {
    let Err(skimmed) = serde_json::from_str::<&RawValue>(text) else { return Ok(()) };
    // A full parse names causes, such as a trailing comma, that skimming does not. But it takes many
    // times the text's size in memory.
    let parsed =
        (text.len() <= limits::VALUE_BYTES).then(|| crate::model::input::tree::parse(text).err());
    let error = parsed.flatten().filter(|it| it.column() == skimmed.column()).unwrap_or(skimmed);
    Err(Error::invalid(whole, format!("{whole} is not valid JSON: {error}")))
}

/// Turns serde's account of a wrong or missing field into a refusal that names it.
fn field_error<E: fmt::Display>(whole: &str, error: &serde_path_to_error::Error<E>) -> Error {
    let why = crate::model::text::clipped(&error.inner().to_string(), 400).into_owned();
    let path = crate::model::text::clipped(&error.path().to_string(), 200).into_owned();
    let missing = why.strip_prefix("missing field `").and_then(|rest| rest.split('`').next());
    let field = match (path.as_str(), missing) {
        (".", Some(name)) => name.to_owned(),
        (".", None) => whole.to_owned(),
        (_, Some(name)) => format!("{path}.{name}"),
        (_, None) => path,
    };
    Error::invalid(&field, format!("{field}: {why}"))
}
