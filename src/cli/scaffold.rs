//! New extension projects. The SDKs are on no registry, so each project carries its own copy.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use sha2::{Digest, Sha256};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Language {
    Rust,
    Typescript,
    Python,
}

/// A path inside the project, and its text.
type File = (&'static str, &'static str);

/// Embeds the named files of a folder under `sdk/`, to be written under a folder of the project.
macro_rules! files {
    ($from:literal => $to:literal: $($name:literal),+) => {
        &[$((concat!($to, $name), include_str!(concat!("../../sdk/", $from, $name)))),+]
    };
}

pub const BUILD_SCRIPT: &str = "build.sh";
/// Says what the host wrote, so that `alga-host sdk` can tell that from an author's edits.
pub const CHECKSUMS: &str = "sdk/SHA256SUMS";

const WIT: &str = include_str!("../../wit/storage.wit");
const PLACEHOLDER: &str = "project-name";
const MAX_NAME_LEN: usize = 40;

const COMMON: &[File] = &[
    (".gitignore", include_str!("../../sdk/templates/gitignore")),
    ("README.md", include_str!("../../sdk/templates/README.md")),
    ("manifest.json", include_str!("../../sdk/templates/manifest.json")),
    ("sdk/wit/storage.wit", WIT),
];

// `cargo package` drops every folder that holds a Cargo.toml. So the manifests end in `.in`, and
// the Rust SDK is read through links in the template.
const RUST: &[&[File]] = &[
    files!("templates/rust/" => "": "Cargo.toml.in", "build.sh", "src/lib.rs"),
    files!("templates/rust/sdk/" => "sdk/": "Cargo.toml.in", "cargo-wasm.sh"),
    files!("templates/rust/sdk/src/" => "sdk/src/":
        "lib.rs", "error.rs", "fetch.rs", "http.rs", "index.rs", "namespace.rs", "range.rs",
        "transaction.rs"),
    files!("templates/rust/" => "": "src/tests.rs", "sdk/test.sh"),
    files!("templates/rust/sdk/src/" => "sdk/src/":
        "fetch/native.rs", "fetch/wasi.rs", "native.rs", "testing.rs"),
];

const TYPESCRIPT: &[&[File]] = &[
    files!("templates/typescript/" => "": "package.json", "tsconfig.json", "build.sh", "src/main.ts"),
    files!("typescript/" => "sdk/":
        "package.json", "bundle.config.mjs", "explain-failure.mjs", "grow-splicer.mjs"),
    files!("typescript/src/" => "sdk/src/":
        "index.ts", "bindings.d.ts", "calls.ts", "error.ts", "http.ts", "indexes.ts", "json.ts",
        "options.ts", "ranges.ts", "storage.ts"),
    files!("templates/typescript/" => "": "vitest.config.mjs", "test/main.test.ts", "test/tsconfig.json"),
    files!("typescript/" => "sdk/": "test.sh", "src/testing.ts"),
    files!("typescript/native/" => "sdk/native/":
        "digits.ts", "fetch.ts", "host.ts", "plugin.mjs", "relay.mjs", "setup.ts",
        "vitest.config.mjs", "wire.ts"),
];

const PYTHON: &[&[File]] = &[
    files!("templates/python/" => "": "requirements.txt", "mypy.ini", "build.sh", "src/app.py"),
    files!("python/src/alga_storage/" => "sdk/alga_storage/":
        "__init__.py", "encoding.py", "error.py", "http.py", "indexes.py", "optional.py",
        "storage.py", "py.typed"),
    files!("python/src/alga_build/" => "sdk/alga_build/": "__init__.py", "entry.py", "lazy_imports.py"),
    files!("python/src/alga_http/" => "sdk/alga_http/": "__init__.py", "client.wit", "py.typed"),
    files!("templates/python/" => "": "pytest.ini", "tests/test_app.py"),
    files!("python/src/alga_testing/" => "sdk/alga_testing/":
        "__init__.py", "bindings.py", "host.py", "plugin.py", "wire.py", "py.typed"),
    files!("python/" => "sdk/": "test.sh", "bindings/componentize_py_types.py"),
    files!("python/bindings/wit_world/" => "sdk/bindings/wit_world/":
        "__init__.py", "exports/__init__.py", "exports/handler.py", "py.typed"),
    files!("python/bindings/wit_world/imports/" => "sdk/bindings/wit_world/imports/":
        "__init__.py", "atomic.py", "error.py", "feed.py", "http_types.py", "indexes.py",
        "outgoing_handler.py", "poll.py", "quota.py", "ranges.py", "snapshot.py", "store.py",
        "streams.py", "types.py"),
];

/// Writes a project that builds as it stands, named after `dir`, which must be absent or empty.
pub fn create(dir: &Path, language: Language) -> anyhow::Result<()> {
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
    for (path, text) in files(language) {
        write(&dir.join(path), &text.replace(PLACEHOLDER, &name))?;
    }
    write_checksums(dir, language)
}

fn files(language: Language) -> impl Iterator<Item = File> {
    let groups = match language {
        Language::Rust => RUST,
        Language::Typescript => TYPESCRIPT,
        Language::Python => PYTHON,
    };
    let all = COMMON.iter().chain(groups.iter().copied().flatten());
    all.map(|(path, text)| (path.trim_end_matches(".in"), *text))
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
        refreshable(language).map(|(path, text)| checksum(path, text) + "\n").collect();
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
