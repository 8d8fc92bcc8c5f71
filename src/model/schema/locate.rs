//! Which file of the extension's folder a URI means. Nothing is ever fetched.

use jsonschema::{Uri, uri};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// Where the extension's folder is, for the purpose of resolving `$ref`s.
const FOLDER_URI: &str = "alga://host/extension/";
/// An `$id` often leaves out the ending of its file's name.
const ENDINGS: [&str; 3] = ["", ".json", ".schema.json"];

pub const OUTSIDE_FOLDER: &str = "a $ref may name only the schema itself, a standard metaschema, \
    or a file inside the extension's folder; nothing is fetched";

pub fn uri_of(path: &str) -> Result<Uri<String>, String> {
    let parts = path.split('/').map(|part| utf8_percent_encode(part, NON_ALPHANUMERIC).to_string());
    let address = format!("{FOLDER_URI}{}", parts.collect::<Vec<_>>().join("/"));
    uri::from_str(&address).map_err(|error| error.to_string())
}

pub fn is_in_folder(address: &str) -> bool {
    address.starts_with(FOLDER_URI)
}

pub fn path_of(address: &Uri<String>) -> Option<String> {
    let path = address.as_str().strip_prefix(FOLDER_URI)?;
    Some(percent_decode_str(path).decode_utf8().ok()?.into_owned())
}

/// The file that lies from `path` as `wanted` lies from `base`, which is the URI of that file.
pub fn by_position(wanted: &Uri<String>, base: &Uri<String>, path: &str) -> Option<String> {
    let site =
        |it: &Uri<String>| format!("{}:{:?}", it.scheme(), it.authority().map(|it| it.as_str()));
    if site(wanted) != site(base) || wanted.has_query() {
        return None;
    }
    let to: Vec<_> = wanted.path().as_str().split('/').collect();
    let from: Vec<_> =
        base.path().as_str().rsplit_once('/').unwrap_or_default().0.split('/').collect();
    let shared = from.iter().zip(&to[..to.len() - 1]).take_while(|(a, b)| a == b).count();
    let relative = format!("./{}{}", "../".repeat(from.len() - shared), to[shared..].join("/"));
    path_of(&uri::resolve_against(&uri_of(path).ok()?.borrow(), &relative).ok()?)
}

/// The files beside `path` whose names suggest that their `$id` is `wanted`.
pub fn by_name(wanted: &Uri<String>, path: &str) -> Vec<String> {
    let name = wanted.path().as_str().rsplit(['/', ':']).next().unwrap_or_default();
    let beside = |ending| {
        let file = format!("./{name}{ending}");
        path_of(&uri::resolve_against(&uri_of(path).ok()?.borrow(), &file).ok()?)
    };
    ENDINGS.into_iter().filter_map(beside).collect()
}
