//! `manifest.json`.

use super::{platform::entry_file, stray_fields};
use crate::model::index::{self, Index, Pointer};
use crate::model::values::names::{check_label, check_slug};
use crate::model::values::{json, whole};
use crate::model::{Access, Error, Result, input::tree, limits, network::OriginPattern};
use crate::model::{jobs::Jobs, routes};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use std::fmt;

/// The fields of a manifest that this host reads. The platform's manifests carry more, at the top
/// level and among the capabilities.
#[derive(Deserialize)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub entry: Option<String>,
    #[serde(rename = "onUpgrade")]
    pub on_upgrade: Option<String>,
    capabilities: Option<Capabilities>,
    /// Every manifest of the platform has one.
    runtime: Option<IgnoredAny>,
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// The two forms that a manifest's `capabilities` can have.
enum Capabilities {
    Described(Described),
    /// The platform's form.
    Named(Vec<String>),
}

/// Unlike an untagged enum, this keeps the path and the cause of an error within either form.
impl<'de> Deserialize<'de> for Capabilities {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct EitherForm;

        impl<'de> Visitor<'de> for EitherForm {
            type Value = Capabilities;

            fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.write_str("an object such as {\"alga.storage\": {…}}, or an array of names")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Capabilities, A::Error> {
                Described::deserialize(MapAccessDeserializer::new(map)).map(Capabilities::Described)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<Capabilities, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(names)).map(Capabilities::Named)
            }
        }

        input.deserialize_any(EitherForm)
    }
}

/// This host's form: an object with the settings of each capability.
#[derive(Deserialize)]
struct Described {
    #[serde(rename = "alga.storage")]
    storage: Option<StorageCapability>,
    #[serde(rename = "alga.http")]
    http: Option<HttpCapability>,
    #[serde(rename = "alga.jobs")]
    jobs: Option<Jobs>,
    #[serde(rename = "alga.routes")]
    routes: Option<RoutesCapability>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object such as {\"public\": [\"/webhooks/*\"]}")]
struct RoutesCapability {
    #[serde(default)]
    public: Vec<String>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "an object such as {\"allow\": [\"https://api.example.com\"]}"
)]
struct HttpCapability {
    #[serde(default)]
    allow: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with \"namespaces\"")]
struct StorageCapability {
    #[serde(default)]
    namespaces: Vec<Declaration>,
}

/// A namespace as the manifest writes it. Without `access`, it asks to read and write.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase", expecting = "an object with a \"name\"")]
pub struct Declaration {
    pub name: String,
    access: Option<Vec<Verb>>,
    pub schema_reference: Option<String>,
    pub assert_formats: Option<bool>,
    #[serde(default)]
    indexes: Vec<DeclaredIndex>,
    #[serde(default)]
    totals: Vec<DeclaredTotal>,
    #[serde(default)]
    pub files: bool,
    #[serde(default)]
    pub secret: bool,
    #[serde(default, deserialize_with = "whole::optional")]
    pub history_days: Option<i64>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a \"name\" and \"fields\"")]
struct DeclaredIndex {
    name: String,
    fields: Vec<Pointer>,
    #[serde(default)]
    unique: bool,
    each: Option<Pointer>,
}

#[derive(Clone, Deserialize)]
#[serde(
    deny_unknown_fields,
    rename_all = "camelCase",
    expecting = "an object with a \"name\", \"groupBy\" and \"sum\""
)]
struct DeclaredTotal {
    name: String,
    #[serde(default)]
    group_by: Vec<Pointer>,
    #[serde(default)]
    sum: Vec<Pointer>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Verb {
    Read,
    Write,
}

impl Manifest {
    pub fn parse(text: &str) -> Result<Self> {
        let warnings = stray_fields::check(text)?;
        let read = json::read_object("the manifest", text).map_err(|error| {
            let slip = tree::parse(text).err().and_then(|why| tree::likely_slip(text, &why));
            slip.into_iter().fold(error, Error::hint)
        });
        let mut manifest = Self { warnings, ..read? };
        if manifest.runtime.is_some() && manifest.capabilities.is_none() {
            // The platform takes that for none. With an entry, it is held by its origins alone.
            match &mut manifest.entry {
                None => manifest.capabilities = Some(Capabilities::Named(Vec::new())),
                Some(entry) => entry.truncate(entry_file(entry).len()),
            }
        }
        check_label("name", &manifest.name)?;
        check_label("version", &manifest.version)?;
        let (all, field) = (manifest.namespaces(), "capabilities.alga.storage.namespaces");
        limits::check_count(field, all.len(), limits::NAMESPACES)?;
        for (at, declaration @ Declaration { name, .. }) in all.iter().enumerate() {
            index::check_declared(&format!("{field}[{at}]."), &declaration.indexes())?;
            let field = format!("{field}[{at}].name");
            check_slug(&field, name)?;
            if all[..at].iter().any(|earlier| earlier.name == *name) {
                return Err(Error::invalid(&field, format!("{field} {name:?} is declared twice")));
            }
        }
        Ok(manifest)
    }

    fn described(&self) -> Option<&Described> {
        match self.capabilities.as_ref()? {
            Capabilities::Described(described) => Some(described),
            Capabilities::Named(_) => None,
        }
    }

    /// The names of its capabilities, if it has the platform's form.
    pub fn named_capabilities(&self) -> Option<&[String]> {
        match self.capabilities.as_ref()? {
            Capabilities::Named(names) => Some(names),
            Capabilities::Described(_) => None,
        }
    }

    /// The origins that it asks to call, each once.
    pub fn origins(&self) -> Result<Vec<OriginPattern>> {
        let http = self.described().and_then(|it| it.http.as_ref());
        let (written, field) =
            (http.map_or(&[][..], |it| &it.allow), "capabilities.alga.http.allow");
        limits::check_count(field, written.len(), limits::ASKED_ORIGINS)?;
        let mut origins = Vec::new();
        for (at, text) in written.iter().enumerate() {
            let origin = OriginPattern::parse(&format!("{field}[{at}]"), text)?;
            if !origins.contains(&origin) {
                origins.push(origin);
            }
        }
        Ok(origins)
    }

    pub fn jobs(&self) -> Result<Jobs> {
        let jobs = self.described().and_then(|it| it.jobs.clone()).unwrap_or_default();
        jobs.check().map(|()| jobs)
    }

    pub fn public_routes(&self) -> Result<Vec<String>> {
        let routes = self.described().and_then(|it| it.routes.as_ref());
        let routes = routes.map(|it| it.public.clone()).unwrap_or_default();
        routes::check_declared(&routes).map(|()| routes)
    }

    pub fn namespaces(&self) -> &[Declaration] {
        let storage = self.described().and_then(|it| it.storage.as_ref());
        storage.map_or(&[], |storage| &storage.namespaces)
    }
}

impl Declaration {
    /// Its indexes, and then its totals.
    pub fn indexes(&self) -> Vec<Index> {
        let index = |DeclaredIndex { name, fields, unique, each }| Index {
            name,
            fields,
            unique,
            each,
            sums: None,
        };
        let total = |DeclaredTotal { name, group_by, sum }| Index {
            name,
            fields: group_by,
            sums: Some(sum),
            ..Index::default()
        };
        self.indexes
            .iter()
            .cloned()
            .map(index)
            .chain(self.totals.iter().cloned().map(total))
            .collect()
    }

    pub fn access(&self) -> Access {
        let asks = |verb| self.access.as_ref().is_none_or(|verbs| verbs.contains(&verb));
        Access { read: asks(Verb::Read), write: asks(Verb::Write) }
    }
}
