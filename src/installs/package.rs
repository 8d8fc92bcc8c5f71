//! Reads an extension's folder, and nothing outside it.

use super::{
    definition::{Declared, Definition, SchemaSource},
    manifest::Manifest,
    platform::{self, DEFAULT_ENTRY},
};
use crate::model::{
    Error, Result, Schema, limits,
    schema::{self, Compiled, Edition, Reading},
    text::{decode_file, quoted},
};
use bytes::Bytes;
use sha2::{Digest, Sha256};
use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};
use uuid::Uuid;

const MANIFEST: &str = "manifest.json";

pub struct Package {
    pub name: String,
    pub version: String,
    pub definition: Definition,
    /// Absent for an install that is storage only.
    pub component: Option<(PathBuf, Wasm)>,
    /// What the author seems to ask for and will not get.
    pub warnings: Vec<String>,
}

#[derive(Clone)]
pub struct Wasm {
    pub digest: String,
    pub bytes: Bytes,
}

impl Wasm {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { digest: hex::encode(Sha256::digest(&bytes)), bytes: bytes.into() }
    }
}

impl Package {
    pub async fn read(dir: &Path) -> Result<Self> {
        let manifest_path = dir.join(MANIFEST);
        let in_manifest = |error: Error| error.at(manifest_path.display());
        let refuse = |field: &str, why: String| in_manifest(Error::invalid(field, why));
        let folder = dir
            .canonicalize()
            .map(Folder)
            .map_err(|error| refuse("manifest", error.to_string()))?;
        let text =
            folder.text(MANIFEST, limits::MANIFEST_BYTES).map_err(|why| refuse("manifest", why))?;
        let manifest = Manifest::parse(&text).map_err(in_manifest)?;
        let locate = |field: &str, path: &str| {
            normalise(path)
                .ok_or_else(|| refuse(field, format!("{field} {} {OUTSIDE}", quoted(path))))
        };

        let origins = manifest.origins().map_err(in_manifest)?;
        let (mut definition, remarks) = match manifest.named_capabilities() {
            Some(names) => platform::define(names),
            None => (Definition { origins, ..Definition::default() }, Vec::new()),
        };
        let mut warnings: Vec<_> = manifest
            .warnings
            .iter()
            .chain(&remarks)
            .map(|it| format!("{MANIFEST}: {it}"))
            .collect();
        for declaration in manifest.namespaces() {
            let mut schema = None;
            if let Some(reference) = &declaration.schema_reference {
                let (path, folder) = (locate("schemaReference", reference)?, folder.clone());
                let read = move |path: &str| folder.text(path, limits::SCHEMA_BYTES);
                let place =
                    format!("{}: the schema of namespace {:?}", dir.display(), declaration.name);
                let reading = Reading {
                    edition: Edition::Second,
                    assert_formats: declaration.assert_formats,
                };
                let Compiled { files, warnings: found, .. } =
                    Schema::compile(&path, reading, read).await.map_err(|error| error.at(place))?;
                let name = &declaration.name;
                warnings.extend(
                    found
                        .iter()
                        .map(|it| format!("{path}, the schema of namespace {name:?}: {it}")),
                );
                for (index, why) in
                    schema::ruled_out(&path, reading, &files, &declaration.indexes).await?
                {
                    warnings.push(format!(
                        "{MANIFEST}: index {index:?} of namespace {name:?} will stay empty: {why}"
                    ));
                }
                schema = Some(SchemaSource { path, files, reading });
            }
            let declared = Declared {
                access: declaration.access(),
                schema,
                indexes: declaration.indexes.clone(),
            };
            definition.namespaces.insert(declaration.name.clone(), declared);
            if declaration.secret {
                definition.secrets.insert(declaration.name.clone(), Uuid::nil());
            }
        }

        definition.check_secrets().map_err(in_manifest)?;

        let mut component = None;
        if let Some(entry) = entry_of(&manifest, folder.has(DEFAULT_ENTRY), &mut warnings) {
            let path = locate("entry", entry)?;
            let bytes = folder.bytes(&path, limits::COMPONENT_BYTES);
            let bytes =
                bytes.map_err(|why| refuse("entry", format!("entry {}: {why}", quoted(entry))))?;
            component = Some((dir.join(path), Wasm::new(bytes)));
        }
        Ok(Self { name: manifest.name, version: manifest.version, definition, component, warnings })
    }
}

/// The path of the component. Only a manifest in the platform's form has one without naming it.
fn entry_of<'a>(
    manifest: &'a Manifest,
    has_default: bool,
    warnings: &mut Vec<String>,
) -> Option<&'a str> {
    let why = match (manifest.entry.as_deref(), manifest.named_capabilities(), has_default) {
        (Some(entry), Some(_), _) => return Some(platform::entry_file(entry)),
        (Some(entry), None, _) => return Some(entry),
        (None, Some(_), true) => return Some(DEFAULT_ENTRY),
        (None, None, false) => return None,
        (None, Some(_), false) => "is not there; build it, if the extension has a component",
        (None, None, true) => "is passed over; name it as \"entry\" to have it run",
    };
    warnings.push(format!("{MANIFEST}: this is storage only, and {DEFAULT_ENTRY} {why}"));
    None
}

const OUTSIDE: &str = "is outside the extension's folder";

/// A path within the folder in one spelling, whichever system the manifest was written on.
fn normalise(path: &str) -> Option<String> {
    if path.starts_with(['/', '\\']) || path.contains(':') {
        return None;
    }
    let mut parts = Vec::new();
    for part in path.split(['/', '\\']) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            name => parts.push(name),
        }
    }
    Some(parts.join("/"))
}

#[derive(Clone)]
struct Folder(PathBuf);

impl Folder {
    fn has(&self, path: &str) -> bool {
        self.0.join(path).symlink_metadata().is_ok()
    }

    fn bytes(&self, path: &str, limit: usize) -> Result<Vec<u8>, String> {
        // Resolving links first keeps one from leading out.
        let real = self.0.join(path).canonicalize().map_err(|error| error.to_string())?;
        if !real.starts_with(&self.0) {
            return Err(format!("it {OUTSIDE}"));
        }
        if !real.is_file() {
            return Err("it is not a regular file".into());
        }
        let mut bytes = Vec::new();
        let read =
            File::open(real).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes));
        if read.map_err(|error| error.to_string())? > limit {
            return Err(format!("it is larger than {} MiB", limit / limits::MIB));
        }
        Ok(bytes)
    }

    fn text(&self, path: &str, limit: usize) -> Result<String, String> {
        Ok(decode_file(&self.bytes(path, limit)?)?.into_owned())
    }
}
