//! Reads an extension from its folder or its bundle.

use super::definition::{Declared, Definition, SchemaSource};
use super::files::{Files, OUTSIDE};
use super::platform::{self, DEFAULT_ENTRY};
use super::{MANIFEST, bundle::Bundle, manifest::Manifest};
use crate::backend::InstallRow;
use crate::model::schema::{self, Compiled, Reading, Rules};
use crate::model::{Error, Result, Schema, limits, text::quoted};
use bytes::Bytes;
use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};
use std::{fs::File, io::Read, sync::Arc};
use uuid::Uuid;

const BUILD_SCRIPT: &str = "build.sh";

/// An extension whose manifest and schemas have been checked. Its component is only read here.
pub struct Package {
    pub name: String,
    pub version: String,
    pub definition: Definition,
    /// Absent for an install that is storage only.
    pub component: Option<(PathBuf, Wasm)>,
    /// What the author seems to ask for and will not get.
    pub warnings: Vec<String>,
}

/// A component's bytes, with their SHA-256 in hex, by which it is stored and cached.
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
    /// Reads a folder, or else a bundle.
    pub async fn read(path: &Path) -> Result<Self> {
        let is_named_as_bundle = path.extension().is_some_and(|it| it == "zst");
        if path.metadata().map_or(is_named_as_bundle, |it| !it.is_dir()) {
            let unreadable =
                |error| Error::invalid("bundle", format!("{}: {error}", path.display()));
            return Self::read_bundle(path, File::open(path).map_err(unreadable)?).await;
        }
        Self::read_files(path, open_folder(path)?, Entry::Read).await
    }

    /// Reads a folder's manifest and schemas, whether or not its component has been built.
    pub async fn read_without_component(dir: &Path) -> Result<Self> {
        Self::read_files(dir, open_folder(dir)?, Entry::Skip).await
    }

    /// Reads a bundle to its end, on a thread that may block. Messages call it `name`.
    pub async fn read_bundle(name: &Path, input: impl Read + Send + 'static) -> Result<Self> {
        let read = tokio::task::spawn_blocking(|| Bundle::read(input)).await;
        let read = read.unwrap_or_else(|_| Err(Error::invalid("bundle", "it cannot be decoded")));
        let bundle = read.map_err(|error| error.at(name.display()))?;
        Self::read_files(name, Files::Bundle(Arc::new(bundle)), Entry::Read).await
    }

    /// The version alone does not tell, since an author may forget to change it.
    pub fn is_installed_as(&self, row: &InstallRow, definition: &Definition) -> bool {
        let digest = self.component.as_ref().map(|(_, wasm)| &wasm.digest);
        (&row.version, row.component.as_ref()) == (&self.version, digest)
            && self.definition.installed_after(Some(definition)).to_text() == definition.to_text()
    }

    async fn read_files(dir: &Path, folder: Files, wanted: Entry) -> Result<Self> {
        let manifest_path = dir.join(MANIFEST);
        let in_manifest = |error: Error| error.at(manifest_path.display());
        let refuse = |field: &str, why: String| in_manifest(Error::invalid(field, why));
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
        definition.jobs = manifest.jobs().map_err(in_manifest)?;
        definition.on_upgrade.clone_from(&manifest.on_upgrade);
        definition.public_routes = manifest.public_routes().map_err(in_manifest)?;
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
                let reading =
                    Reading { rules: Rules::Second, assert_formats: declaration.assert_formats };
                let Compiled { files, warnings: found, .. } =
                    Schema::compile(&path, reading, read).await.map_err(|error| error.at(place))?;
                let name = &declaration.name;
                warnings.extend(
                    found
                        .iter()
                        .map(|it| format!("{path}, the schema of namespace {name:?}: {it}")),
                );
                for (index, why) in
                    schema::ruled_out(&path, reading, &files, &declaration.indexes()).await?
                {
                    warnings.push(format!(
                        "{MANIFEST}: {index} of namespace {name:?} will stay empty: {why}"
                    ));
                }
                schema = Some(SchemaSource { path, files, reading });
            }
            let declared = Declared {
                access: declaration.access(),
                schema,
                indexes: declaration.indexes(),
                files: declaration.files,
                history_days: declaration.history_days,
            };
            definition.namespaces.insert(declaration.name.clone(), declared);
            if declaration.secret {
                definition.secrets.insert(declaration.name.clone(), Uuid::nil());
            }
        }

        definition.check().map_err(in_manifest)?;

        if manifest.entry.is_none() && !definition.jobs.is_empty() {
            warnings.push(format!(
                "{MANIFEST}: there is no entry, so its jobs will wait and never run"
            ));
        }
        let mut component = None;
        if wanted == Entry::Read
            && let Some(entry) = entry_of(&manifest, folder.has(DEFAULT_ENTRY), &mut warnings)
        {
            let path = locate("entry", entry)?;
            if !folder.has(&path) {
                let missing = refuse("entry", format!("entry {} is not there", quoted(entry)));
                return Err(missing.hint(&how_to_build(dir, &folder)));
            }
            let bytes = folder.bytes(&path, limits::COMPONENT_BYTES);
            let bytes =
                bytes.map_err(|why| refuse("entry", format!("entry {}: {why}", quoted(entry))))?;
            component = Some((dir.join(path), Wasm::new(bytes)));
        }
        Ok(Self { name: manifest.name, version: manifest.version, definition, component, warnings })
    }
}

/// What to do about the component.
#[derive(PartialEq)]
enum Entry {
    Read,
    Skip,
}

fn open_folder(dir: &Path) -> Result<Files> {
    Files::folder(dir).map_err(|error| {
        Error::invalid("manifest", error.to_string()).at(dir.join(MANIFEST).display())
    })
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

fn how_to_build(dir: &Path, files: &Files) -> String {
    match files {
        Files::Bundle(_) => "build the extension, and then pack it again".into(),
        Files::Folder(_) if files.has(BUILD_SCRIPT) => {
            format!("build it with `sh {}`", dir.join(BUILD_SCRIPT).display())
        }
        Files::Folder(_) => format!(
            "build the component to that path; a project from `alga-host new` has a {BUILD_SCRIPT} that does"
        ),
    }
}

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
