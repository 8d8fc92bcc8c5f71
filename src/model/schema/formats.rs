//! Which `format`s are checked, and a warning for those that are not.

use crate::model::{input::spelling, text::quoted};
use idna::uts46::{AsciiDenyList, DnsLength, Hyphens, Uts46};
use jsonschema::{Draft, ValidationOptions, Validator};
use jsonschema_graph::SchemaGraph;
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

const NAMED_IN_A_WARNING: usize = 10;
const INTERNATIONAL: [&str; 2] = ["idn-email", "idn-hostname"];

/// The validator's checks as of the newest draft. By itself it leaves some out of the older ones.
static NEWEST: LazyLock<BTreeMap<String, Validator>> = LazyLock::new(|| {
    let options = jsonschema::options().should_validate_formats(true);
    let check = |name: &str| Some((name.to_owned(), options.build(&json!({"format": name})).ok()?));
    options.known_formats(Draft::Draft202012).into_iter().filter_map(check).collect()
});

fn standard() -> impl Iterator<Item = &'static str> {
    NEWEST.keys().map(String::as_str).chain(INTERNATIONAL)
}

fn meets(format: &str, text: &str) -> bool {
    match format {
        "idn-hostname" => ascii_host(text).is_some_and(|host| meets("hostname", &host)),
        "idn-email" => text.rsplit_once('@').is_some_and(|(user, host)| {
            // Any character beyond ASCII may stand where a letter may.
            let user = user.replace(|it: char| !it.is_ascii(), "a");
            let host = if host.is_ascii() { Some(host.to_owned()) } else { ascii_host(host) };
            host.is_some_and(|host| meets("email", &format!("{user}@{host}")))
        }),
        _ => NEWEST.get(format).is_none_or(|check| check.is_valid(&text.into())),
    }
}

fn ascii_host(name: &str) -> Option<String> {
    let ascii = Uts46::new().to_ascii(
        name.as_bytes(),
        AsciiDenyList::STD3,
        Hyphens::Check,
        DnsLength::Verify,
    );
    ascii.ok().map(Into::into)
}

/// Applies a manifest's `assertFormats`. Without it, each draft has its own way.
pub fn configure(options: ValidationOptions<'_>, asserted: Option<bool>) -> ValidationOptions<'_> {
    match asserted {
        None => options,
        Some(false) => options.should_validate_formats(false),
        Some(true) => standard().fold(options.should_validate_formats(true), |options, name| {
            options.with_format(name, move |text: &str| meets(name, text))
        }),
    }
}

pub fn warnings(graph: &SchemaGraph<'_>, asserted: Option<bool>) -> Vec<String> {
    let (mut unchecked, mut unknown) = (BTreeSet::new(), BTreeSet::new());
    let options = jsonschema::options();
    for node in graph.nodes().map(|id| graph.node(id)).filter(|_| asserted != Some(false)) {
        let Some(format) = node.contents()["format"].as_str() else { continue };
        let by_draft =
            node.draft() <= Draft::Draft7 && options.is_known_format(node.draft(), format);
        if !standard().any(|name| name == format) {
            unknown.insert(format);
        } else if asserted.is_none() && !by_draft {
            unchecked.insert(format);
        }
    }
    let list = |formats: &BTreeSet<&str>| {
        let named = formats.iter().take(NAMED_IN_A_WARNING).map(|format| {
            let meant = spelling::meant(format, standard());
            quoted(format) + &meant.map(|it| format!(" (did you mean {it:?}?)")).unwrap_or_default()
        });
        let more = (formats.len() > NAMED_IN_A_WARNING).then(|| "…".to_owned());
        (!formats.is_empty()).then(|| named.chain(more).collect::<Vec<_>>().join(", "))
    };
    let unchecked = list(&unchecked).map(|formats| {
        format!("format {formats} is not checked; set \"assertFormats\": true on the namespace")
    });
    let unknown = list(&unknown)
        .map(|formats| format!("format {formats} is not checked, since no draft defines it"));
    unchecked.into_iter().chain(unknown).collect()
}
