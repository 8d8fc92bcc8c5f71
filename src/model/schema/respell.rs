//! Rewrites a schema as tools write it into the strict spelling that the validator takes.

use super::walk::{self, Place};
use super::{drafts, pattern::Patterns};
use jsonschema::{Draft, Uri, uri};
use percent_encoding::{
    AsciiSet, CONTROLS, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode,
};
use serde_json::{Map, Value};

const NOT_IN_A_URI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'#')
    .add(b'<')
    .add(b'>')
    .add(b'[')
    .add(b'\\')
    .add(b']')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// `file` is where the document is in the extension's folder.
pub fn respell(document: &mut Value, draft: Draft, file: &Uri<String>, patterns: &mut Patterns) {
    walk::subschemas(document, false, &mut |schema, mut under_urn| {
        if let Some(Value::String(id)) = schema.get_mut(draft.id_keyword()) {
            *id = escaped(id);
            if let Ok(absolute) = Uri::parse(id.as_str()) {
                under_urn = !absolute.has_authority() && absolute.path().is_rootless();
            }
        }
        for keyword in ["$ref", "$dynamicRef"] {
            if let Some(Value::String(reference)) = schema.get_mut(keyword) {
                *reference = respell_reference(reference, under_urn.then_some(file), patterns);
            }
        }
        if let Some(Value::String(pattern)) = schema.get_mut("pattern") {
            *pattern = patterns.stand_in(pattern);
        }
        walk::rename_patterns(schema, |pattern| patterns.stand_in(&pattern));
        respell_empty_tuple(schema);
        under_urn
    });
}

/// Tools write a tuple of nothing as an empty list of subschemas, which the drafts forbid.
fn respell_empty_tuple(schema: &mut Map<String, Value>) {
    let is_empty = |list: Option<&Value>| list.and_then(Value::as_array).is_some_and(Vec::is_empty);
    if is_empty(schema.get("prefixItems")) {
        schema.remove("prefixItems");
    }
    if is_empty(schema.get("items")) {
        schema.remove("items");
        let rest = schema.remove("additionalItems");
        schema.extend(rest.map(|rest| ("items".to_owned(), rest)));
    }
}

/// No path can be resolved against a URN, so under one it is resolved against the `file`.
fn respell_reference(written: &str, file: Option<&Uri<String>>, patterns: &mut Patterns) -> String {
    let reference = escaped(written);
    let (address, fragment) = reference.split_once('#').unwrap_or((&reference, ""));
    let beside = file.filter(|_| !address.is_empty());
    let beside = beside.and_then(|file| uri::resolve_against(&file.borrow(), address).ok());
    let standard = drafts::metaschema(Draft::from_schema_uri(address));
    let address = standard.or(beside.as_ref().map(Uri::as_str)).unwrap_or(address);
    if !reference.contains('#') {
        return address.into();
    }
    let mut place = Place::Schema;
    let steps = fragment.split('/').map(|step| {
        let name =
            percent_decode_str(step).decode_utf8_lossy().replace("~1", "/").replace("~0", "~");
        let within = place;
        place = within.of_member(&name);
        if within == Place::Patterns {
            return utf8_percent_encode(&patterns.stand_in(&name), NON_ALPHANUMERIC).to_string();
        }
        step.to_owned()
    });
    format!("{address}#{}", steps.collect::<Vec<_>>().join("/"))
}

/// Escapes what a URI cannot hold, such as a space, and leaves the escapes that it has.
fn escaped(reference: &str) -> String {
    let escape = |part: &str| {
        let mut pieces =
            part.split('%').map(|it| utf8_percent_encode(it, NOT_IN_A_URI).to_string());
        let first = pieces.next().unwrap_or_default();
        pieces.fold(first, |done, piece| {
            let is_escape = piece.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
            done + if is_escape { "%" } else { "%25" } + &piece
        })
    };
    match reference.split_once('#') {
        Some((address, fragment)) => format!("{}#{}", escape(address), escape(fragment)),
        None => escape(reference),
    }
}
