//! Which of a project's files have changed, and whether the build reads them.

use super::build::SCRIPT;
use regex::{Regex, RegexSet};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::{fs, sync::LazyLock, time::SystemTime};
use walkdir::{DirEntry, WalkDir};

/// Outside `src`. Within it, these are names like any other.
const BUILD_PRODUCTS: [&str; 7] =
    ["target", "dist", "build", "coverage", "htmlcov", "Cargo.lock", "package-lock.json"];
const NEVER_WATCHED: [&str; 3] = ["node_modules", "__pycache__", ".git"];

/// What editors leave beside a file.
static LITTER: LazyLock<RegexSet> = LazyLock::new(|| {
    patterns(&[r"(~|#|\.sw[a-px]|\.bak|\.orig|\.tmp|___jb_(tmp|old)___)$", r"(^|/)\.#"])
});
static TESTS: LazyLock<RegexSet> = LazyLock::new(|| {
    patterns(&[
        r"(^|/)(tests?|__tests__|__snapshots__)/",
        r"\.(test|spec)\.[cm]?[jt]sx?$",
        r"(^|/)(test_[^/]*|[^/]*_test|conftest)\.py$",
        r"(^|/|_)tests?\.rs$",
    ])
});
/// The settings of test runners and linters.
static CHECKER_SETTINGS: LazyLock<RegexSet> = LazyLock::new(|| {
    patterns(&[
        r"(^|/)(vitest|jest|eslint|prettier)\.config\.[^/]*$",
        r"(^|/)(pytest\.ini|mypy\.ini|ruff\.toml|rustfmt\.toml|clippy\.toml)$",
    ])
});
/// Documents and data, and files without an extension. Any other file may be code in some language.
static NOT_CODE: LazyLock<RegexSet> = LazyLock::new(|| {
    patterns(&[
        r"(?i)\.(md|markdown|rst|adoc|txt|pdf|png|jpe?g|gif|svg|webp|ico)$",
        r"(?i)\.(jsonl?|ya?ml|csv|http|log|out|db|db-shm|db-wal|zst|gz|zip)$",
        r"(^|/)[^./]*$",
        r"^docs?/",
    ])
});
/// The files among those that a toolchain reads without being told to.
static TOOL_SETTINGS: LazyLock<RegexSet> = LazyLock::new(|| {
    patterns(&[
        r"(^|/)(package\.json|[jt]sconfig[^/]*\.json|requirements\.txt)$",
        r"(^|/)(Makefile|CMakeLists\.txt|rust-toolchain)$",
    ])
});

fn patterns(patterns: &[&str]) -> RegexSet {
    RegexSet::new(patterns).expect("a pattern is wrong")
}

fn is_in_src(path: &Path) -> bool {
    path.parent().is_some_and(|folder| folder.iter().any(|name| name == "src"))
}

/// A project's files at one moment, by their path within it, each with its time and size.
#[derive(Default, PartialEq)]
pub struct Snapshot(BTreeMap<PathBuf, (Option<SystemTime>, u64)>);

impl Snapshot {
    /// Without a build script something else makes the component, so that is watched too.
    pub fn take(dir: &Path) -> Self {
        let builds = dir.join(SCRIPT).is_file();
        let is_watched = |entry: &DirEntry| {
            let name = entry.file_name().to_string_lossy();
            let is_product = BUILD_PRODUCTS.contains(&&*name) || name.contains(".wasm");
            let is_ignored = match is_in_src(entry.path().strip_prefix(dir).unwrap_or(dir)) {
                true => builds && name == "main.wasm",
                false => name.starts_with('.') || (builds && is_product),
            };
            entry.depth() == 0 || !(is_ignored || NEVER_WATCHED.contains(&&*name))
        };
        let stamp = |entry: DirEntry| {
            let file = entry.path().metadata().ok().filter(fs::Metadata::is_file)?;
            let path = entry.path().strip_prefix(dir).ok()?.to_owned();
            Some((path, (file.modified().ok(), file.len())))
        };
        let files = WalkDir::new(dir).into_iter().filter_entry(is_watched).flatten();
        Self(files.filter_map(stamp).collect())
    }

    /// The files that were edited, added or removed since `earlier`, of those that the build reads.
    pub fn sources_changed_since<'a>(
        &'a self,
        earlier: &'a Self,
        dir: &Path,
        schemas: &BTreeSet<PathBuf>,
    ) -> BTreeSet<&'a Path> {
        let all = self.0.keys().chain(earlier.0.keys()).map(PathBuf::as_path);
        let mut changed: BTreeSet<_> =
            all.filter(|path| self.0.get(*path) != earlier.0.get(*path)).collect();
        changed.retain(|path| match Kind::of(path, schemas.contains(*path)) {
            Kind::Source => true,
            Kind::SourceIfNamed => self.code_names(path, dir),
            Kind::SourceIfImported => self.code_imports(path, dir),
            Kind::NoSource => false,
        });
        changed
    }

    /// Whether the author's code has the file's name in quotes, or the build script has it at all.
    fn code_names(&self, file: &Path, dir: &Path) -> bool {
        let name = regex::escape(&file.file_name().unwrap_or_default().to_string_lossy());
        let in_script = format!(r"(?m)^[^#\n]*\b{name}\b");
        self.code_matches(dir, &format!(r#"["'`/]{name}["'`?]"#), &in_script)
    }

    /// Whether an import in JavaScript or Python has the name of the file, or of its folder for an index.
    fn code_imports(&self, file: &Path, dir: &Path) -> bool {
        let is_index = file.file_stem().is_some_and(|it| it == "index" || it == "__init__");
        let module = file.parent().filter(|_| is_index).unwrap_or(file);
        let name = regex::escape(&module.file_stem().unwrap_or_default().to_string_lossy());
        let import = format!(r"\b(import|from|require)\b.*\b{name}\b");
        file.extension().is_some_and(|it| it != "rs") && self.code_matches(dir, &import, &import)
    }

    fn code_matches(&self, dir: &Path, in_code: &str, in_script: &str) -> bool {
        let (in_code, in_script) = (Regex::new(in_code), Regex::new(in_script));
        let (Ok(in_code), Ok(in_script)) = (in_code, in_script) else { return true };
        // A toolchain's settings name a README without building it in.
        let is_code = |path: &&PathBuf| {
            let text = path.to_string_lossy();
            Kind::of(path, false) == Kind::Source
                && !(path.starts_with("sdk") || NOT_CODE.is_match(&text) || text.ends_with(".toml"))
        };
        self.0.keys().filter(is_code).any(|path| {
            let pattern = if path == Path::new(SCRIPT) { &in_script } else { &in_code };
            fs::read_to_string(dir.join(path)).is_ok_and(|text| pattern.is_match(&text))
        })
    }
}

#[derive(Debug, PartialEq)]
enum Kind {
    Source,
    /// A document or data, which the build reads only if some code imports or embeds it.
    SourceIfNamed,
    /// In `src` and named like a test, as `speed_test.py` or `test/grading.ts` may be without being one.
    SourceIfImported,
    NoSource,
}

impl Kind {
    fn of(path: &Path, is_schema: bool) -> Self {
        let text = path.to_string_lossy();
        let is_readme = path.file_stem().is_some_and(|it| it.eq_ignore_ascii_case("readme"));
        let is_hidden = path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
        if LITTER.is_match(&text) || (CHECKER_SETTINGS.is_match(&text) && !is_in_src(path)) {
            Self::NoSource
        } else if TESTS.is_match(&text) {
            if is_in_src(path) { Self::SourceIfImported } else { Self::NoSource }
        } else if is_schema || is_readme || is_hidden {
            Self::SourceIfNamed
        } else if is_in_src(path) || TOOL_SETTINGS.is_match(&text) {
            Self::Source
        } else if NOT_CODE.is_match(&text) {
            Self::SourceIfNamed
        } else {
            Self::Source
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_build_reads_is_a_source() {
        let sources = "build.sh src/main.ts src/page.md src/contest.py sdk/wit/storage.wit main.go \
            package.json tsconfig.json requirements.txt Cargo.toml data/rates.json seed.csv";
        let others = "README.md src/README.md LICENSE manifest.json schemas/note.json docs/a.html \
            src/note.json dev.log notes.tar.zst tests/api.rs src/main.test.ts src/test_app.py \
            src/tests.rs conftest.py vitest.config.ts src/main.ts~ unused.csv";
        let project = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = project.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        sources.split(' ').chain(others.split(' ')).for_each(|path| write(path, ""));
        write("src/main.ts", "import rates from '../data/rates.json'; // see manifest.json");
        write("build.sh", "# README.md says why.\ncp seed.csv build/");
        write("Cargo.toml", r#"readme = "README.md""#);
        write("src/main.test.ts", "import '../unused.csv';");

        let (before, now) = (Snapshot::default(), Snapshot::take(project.path()));
        let schemas = BTreeSet::from(["src/note.json".into()]);
        let changed = now.sources_changed_since(&before, project.path(), &schemas);
        assert_eq!(changed, sources.split(' ').map(Path::new).collect());
        assert!(now.sources_changed_since(&now, project.path(), &schemas).is_empty());
    }
}
