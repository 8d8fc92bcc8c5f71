//! New extension projects. The SDKs are on no registry, so each project carries its own copy.

use anyhow::{Context, bail};
use include_dir::{Dir, include_dir};
use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};
use std::{fs, io::ErrorKind};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Language {
    Rust,
    Typescript,
    Python,
}

/// A web framework, whose files are laid over those of its language.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Template {
    Hono,
    Flask,
}

impl Template {
    pub fn language(self) -> Language {
        match self {
            Self::Hono => Language::Typescript,
            Self::Flask => Language::Python,
        }
    }

    fn folders(self) -> Vec<(&'static Dir<'static>, &'static str)> {
        vec![(&FRAMEWORKS, ""), (if let Self::Hono = self { &HONO } else { &FLASK }, "")]
    }
}

/// A path inside the project, and its text.
type File = (String, &'static str);

pub const BUILD_SCRIPT: &str = "build.sh";
/// Says what the host wrote, so that `alga-host sdk` can tell that from an author's edits.
pub const CHECKSUMS: &str = "sdk/SHA256SUMS";

const WIT: &str = include_str!("../../../wit/storage.wit");
const PLACEHOLDER: &str = "project-name";
const MAX_NAME_LEN: usize = 40;

// `cargo package` drops every folder that holds a Cargo.toml. So the manifests end in `.in`, and
// the Rust SDK is read through links in its template.
static COMMON: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/common");
static RUST: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/rust");
static TYPESCRIPT: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/typescript");
static TYPESCRIPT_SDK: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/typescript");
static PYTHON: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/python");
static PYTHON_SDK: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/python/src");
static PYTHON_BINDINGS: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/python/bindings");
static FRAMEWORKS: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/frameworks");
static HONO: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/hono");
static FLASK: Dir = include_dir!("$CARGO_MANIFEST_DIR/sdk/templates/flask");

/// Writes a project that builds as it stands, named after `dir`, which must be absent or empty.
pub fn create(dir: &Path, language: Language, template: Option<Template>) -> anyhow::Result<()> {
    let unusable = || format!("cannot create a project in {}", dir.display());
    match fs::read_dir(dir).map(|mut entries| entries.next().is_none()) {
        Ok(true) => {}
        Ok(false) => bail!("{} is not empty; name a new or empty folder", dir.display()),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            fs::create_dir_all(dir).with_context(unusable)?
        }
        Err(error) => return Err(error).with_context(unusable),
    }
    // Resolved first, since `.` has no name of its own.
    let name = project_name(&dir.canonicalize().with_context(unusable)?);
    for (path, text) in
        files(language).chain(read(template.map(Template::folders).unwrap_or_default()))
    {
        write(&dir.join(path), &text.replace(PLACEHOLDER, &name))?;
    }
    write_checksums(dir, language)
}

fn files(language: Language) -> impl Iterator<Item = File> {
    let own = match language {
        Language::Rust => vec![(&RUST, "")],
        Language::Typescript => vec![(&TYPESCRIPT, ""), (&TYPESCRIPT_SDK, "sdk/")],
        Language::Python => {
            vec![(&PYTHON, ""), (&PYTHON_SDK, "sdk/"), (&PYTHON_BINDINGS, "sdk/bindings/")]
        }
    };
    read([own, vec![(&COMMON, "")]].concat()).chain([("sdk/wit/storage.wit".to_owned(), WIT)])
}

/// Takes each folder with the path that it gets in a project.
fn read(mut folders: Vec<(&'static Dir, &str)>) -> impl Iterator<Item = File> + use<> {
    let mut files = Vec::<File>::new();
    while let Some((folder, under)) = folders.pop() {
        let sources = folder.dirs().filter(|it| !it.path().ends_with("__pycache__"));
        folders.extend(sources.map(|it| (it, under)));
        for file in folder.files() {
            let path = format!("{under}{}", file.path().display());
            files.extend(
                file.contents_utf8().map(|text| (path.trim_end_matches(".in").into(), text)),
            );
        }
    }
    files.sort();
    files.into_iter()
}

/// The files that are the same in every project of a language, and that a later host may replace.
pub fn refreshable(language: Language) -> impl Iterator<Item = File> {
    files(language).filter(|(path, _)| path.starts_with("sdk/") || *path == BUILD_SCRIPT)
}

/// A line as `sha256sum` prints it.
pub fn checksum(path: &str, text: &str) -> String {
    format!("{}  {path}", hex::encode(Sha256::digest(text)))
}

pub fn write_checksums(dir: &Path, language: Language) -> anyhow::Result<()> {
    let lines: String =
        refreshable(language).map(|(path, text)| checksum(&path, text) + "\n").collect();
    write(&dir.join(CHECKSUMS), &lines)
}

/// Writes `storage.wit` into `dir`, creating the folder if need be, and returns the file's path.
pub fn write_wit(dir: &Path) -> anyhow::Result<PathBuf> {
    let path = dir.join("storage.wit");
    let is_ours = |old: &[u8]| String::from_utf8_lossy(old).contains("package alga:storage@");
    if fs::read(&path).is_ok_and(|old| !old.is_empty() && !is_ours(&old)) {
        bail!("{} is not the WIT of alga:storage; name another folder", path.display());
    }
    write(&path, WIT)?;
    Ok(path)
}

pub fn write(path: &Path, text: &str) -> anyhow::Result<()> {
    let attempt = || -> std::io::Result<()> {
        if let Some(parent) = path.parent() {
            fs::create_dir_all(parent)?;
        }
        fs::write(path, text)?;
        #[cfg(unix)]
        if text.starts_with("#!") {
            use std::os::unix::fs::PermissionsExt;
            fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
        }
        Ok(())
    };
    attempt().with_context(|| format!("cannot write {}", path.display()))
}

/// A name that Cargo, npm and the manifest all accept, whatever the folder is called.
fn project_name(dir: &Path) -> String {
    let folder = dir.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let words = folder.split(|c: char| !c.is_ascii_alphanumeric());
    let mut words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    if words.first().is_none_or(|word| word.starts_with(|c: char| c.is_ascii_digit())) {
        words.insert(0, "my");
    }
    let mut name = words.join("-");
    name.truncate(MAX_NAME_LEN);
    name.trim_end_matches('-').to_owned()
}
