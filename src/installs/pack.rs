//! Makes a bundle of an extension's folder.
//!
//! It takes what is known to belong, and so no key, `.env` or source file leaves by oversight.

use super::bundle::{in_mib, plain_name};
use super::{MANIFEST, Package, files::Files};
use crate::model::limits::{BUNDLE_ENTRIES, BUNDLE_UNPACKED_BYTES};
use crate::model::{Error, Result, text::quoted};
use bytes::Bytes;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use std::{collections::BTreeSet, io::Cursor, path::Path};
use tar::{Builder, EntryType, Header};
use walkdir::{DirEntry, WalkDir};

/// The platform reads these from a bundle. This host does not.
const PLATFORM_FOLDERS: [&str; 4] = ["artifacts", "precompiled", "ui", "wit"];
const TOOL_FOLDERS: [&str; 3] = ["node_modules", "target", "__pycache__"];

/// A new bundle, with the package that was read back from it.
pub struct Packed {
    pub package: Package,
    /// In the archive's order.
    pub files: BTreeSet<String>,
    pub bytes: Bytes,
}

/// The same files always give the same bytes, whatever their times, owners and modes.
pub async fn pack(dir: &Path) -> Result<Packed> {
    let refuse = |why: String| Error::invalid("dir", why).at(dir.display());
    if dir.is_file() {
        return Err(refuse(format!("it is a file; name the folder that holds {MANIFEST}")));
    }
    let package = Package::read(dir).await?;
    let files = choose_files(dir, &package).map_err(refuse)?;
    let archive = archive(dir, &files).map_err(refuse)?;
    let bytes = Bytes::from(compress_to_vec(&archive[..], CompressionLevel::Fastest));
    drop(archive);
    // Reading it back holds it to every limit of a bundle.
    let package = Package::read_bundle(dir, Cursor::new(bytes.clone())).await?;
    Ok(Packed { package, files, bytes })
}

fn choose_files(dir: &Path, package: &Package) -> Result<BTreeSet<String>, String> {
    let name_of = |path: &Path| {
        let path = path.strip_prefix(dir).unwrap_or(path);
        let name = path.to_str().and_then(plain_name);
        name.ok_or_else(|| format!("a bundle cannot hold the name {path:?}"))
    };
    let mut files = BTreeSet::from([MANIFEST.to_owned()]);
    for schema in package.definition.namespaces.values().filter_map(|it| it.schema.as_ref()) {
        files.extend(schema.files.keys().filter_map(|path| plain_name(path)));
    }
    if let Some((path, _)) = &package.component {
        files.insert(name_of(path)?);
    }
    for folder in PLATFORM_FOLDERS.map(|it| dir.join(it)).iter().filter(|it| it.is_dir()) {
        for entry in WalkDir::new(folder).min_depth(1).into_iter().filter_entry(belongs) {
            let entry = entry.map_err(|error| error.to_string())?;
            if !entry.file_type().is_dir() {
                files.insert(name_of(entry.path())?);
            }
            if files.len() > BUNDLE_ENTRIES {
                return Err(format!("it has more than {BUNDLE_ENTRIES} files to pack"));
            }
        }
    }
    Ok(files)
}

fn belongs(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    !(name.starts_with('.') || name.ends_with(".tar.zst") || TOOL_FOLDERS.contains(&&*name))
}

fn archive(dir: &Path, names: &BTreeSet<String>) -> Result<Vec<u8>, String> {
    let folder = Files::folder(dir).map_err(|error| error.to_string())?;
    let mut archive = Builder::new(Vec::new());
    for name in names {
        let at = |why: String| format!("{}: {why}", quoted(name));
        let bytes = folder.bytes(name, BUNDLE_UNPACKED_BYTES).map_err(at)?;
        if archive.get_ref().len() + bytes.len() > BUNDLE_UNPACKED_BYTES {
            return Err(at(format!("it takes the files past {}", in_mib(BUNDLE_UNPACKED_BYTES))));
        }
        let mut header = Header::new_gnu();
        header.set_entry_type(EntryType::Regular);
        header.set_size(bytes.len() as u64);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(0);
        archive.append_data(&mut header, name, &bytes[..]).map_err(|it| at(it.to_string()))?;
    }
    archive.into_inner().map_err(|error| error.to_string())
}
