//! Turns a query string into the JSON body of the same operation, so both are read by the same code.

use crate::model::values::{json::Raw, whole};
use crate::model::{Error, Result, text::quoted};
use percent_encoding::percent_decode_str;
use serde_json::json;
use std::collections::BTreeMap;

const NUMBERS: [&str; 3] = ["limit", "ifRevision", "ttlSeconds"];
const FLAGS: [&str; 5] = ["includeValues", "includeMetadata", "reverse", "skipMasked", "latest"];

/// Broken UTF-8 is refused: replacing it would address some other key.
pub fn decode(field: &str, text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    Ok(decoded.map_err(|_| Error::invalid(field, format!("{field} is not UTF-8")))?.into_owned())
}

pub fn whole_number(field: &str, text: &str) -> Result<u64> {
    whole::parse(text).ok_or_else(|| {
        Error::invalid(field, format!("{field} must be a whole number, not {}", quoted(text)))
    })
}

pub fn to_json(query: Option<&str>) -> Result<String> {
    to_json_with_flags(query, &FLAGS)
}

/// `flags` names the fields that are true or false.
pub fn to_json_with_flags(query: Option<&str>, flags: &[impl AsRef<str>]) -> Result<String> {
    let is_flag = |name: &str| flags.iter().any(|it| it.as_ref() == name);
    let mut fields = BTreeMap::new();
    for pair in
        query.unwrap_or_default().replace('+', " ").split('&').filter(|pair| !pair.is_empty())
    {
        let (name, text) = pair.split_once('=').unwrap_or((pair, ""));
        let (name, text) = (decode("query", name)?, decode("query", text)?);
        let refuse =
            |why: &str| Error::invalid(&name, format!("{name} {why}, not {}", quoted(&text)));
        let value = match name.as_str() {
            name if NUMBERS.contains(&name) => whole_number(name, &text)?.to_string(),
            name if is_flag(name) && matches!(&*text, "true" | "false") => text,
            name if is_flag(name) => return Err(refuse("must be true or false")),
            "metadataFilter" | "metadata" => {
                let object =
                    serde_json::from_str::<Raw>(&text).ok().filter(|it| it.0.starts_with('{'));
                object.ok_or_else(|| refuse("must be a JSON object"))?.0
            }
            _ => json!(text).to_string(),
        };
        if fields.insert(name.clone(), value).is_some() {
            return Err(Error::invalid("query", format!("{} is given twice", quoted(&name))));
        }
    }
    let members: Vec<_> =
        fields.iter().map(|(name, value)| format!("{}:{value}", json!(name))).collect();
    Ok(format!("{{{}}}", members.join(",")))
}
