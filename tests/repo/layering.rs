//! Imports run one way, and each outside library stays in its own layer.

use crate::support::repo;

/// From the inside out. A module may use only those before it.
const LAYERS: [&str; 11] = [
    "model", "metrics", "sync", "backend", "installs", "storage", "operator", "runtime", "host",
    "http", "cli",
];
const OWNERS: [(&str, &str); 6] = [
    ("sqlx", "backend"),
    ("tokio_postgres", "backend"),
    ("wasmtime", "runtime"),
    ("axum", "http"),
    ("anyhow", "cli"),
    ("clap", "cli"),
];

/// The first name of each path that starts at `crate::`, grouped imports included.
fn crate_imports(code: &str) -> Vec<&str> {
    let mut found = Vec::new();
    for path in code.split("crate::").skip(1) {
        let (mut depth, mut expected) = (0, true);
        for token in path.split_inclusive(|it: char| !it.is_alphanumeric() && it != '_') {
            let name = token.trim_end_matches(|it: char| !it.is_alphanumeric() && it != '_');
            if expected && !name.is_empty() {
                found.push(name);
                expected = false;
            }
            depth += i32::from(token.ends_with('{') && (depth > 0 || expected))
                - i32::from(token.ends_with('}'));
            expected |= depth == 1 && token.ends_with(',');
            if depth <= 0 {
                break;
            }
        }
    }
    found
}

#[test]
fn imports_run_one_way() {
    assert_eq!(crate_imports("use crate::{a::{b, c}, d}; crate::e::f(g, h)"), ["a", "d", "e"]);
    let mut checked = 0;
    for file in walkdir::WalkDir::new(repo("src")).into_iter().flatten().map(|it| it.into_path()) {
        let top = file
            .strip_prefix(repo("src"))
            .unwrap()
            .iter()
            .next()
            .unwrap_or_default()
            .to_str()
            .unwrap()
            .trim_end_matches(".rs");
        let Some(layer) = LAYERS
            .iter()
            .position(|it| *it == top)
            .filter(|_| file.extension().is_some_and(|it| it == "rs"))
        else {
            assert!(
                !file.to_string_lossy().ends_with(".rs") || ["lib", "main"].contains(&top),
                "{top} is in no layer"
            );
            continue;
        };
        let text = std::fs::read_to_string(&file).unwrap();
        let code: String =
            text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
        for name in crate_imports(&code) {
            let name = if ["Host", "Config"].contains(&name) { "host" } else { name };
            assert!(LAYERS[..=layer].contains(&name), "{} uses {name}", file.display());
        }
        for (library, owner) in OWNERS {
            assert!(
                top == owner || !code.contains(&format!("{library}::")),
                "{} uses {library}",
                file.display()
            );
        }
        checked += 1;
    }
    assert!(checked > 50);
}

/// `Operator` keeps its own database private, but the host's services and `backend` have it too.
#[test]
fn no_door_reaches_the_database() {
    let reach = regex::Regex::new(
        r"(services|operator)(\(\))?\s*\.database\b|\bConnection\b|Database::connect|\.reader\(",
    )
    .unwrap();
    assert!(reach.is_match("host.services()\n    .database.ping()"));
    let mut checked = 0;
    for door in ["src/cli", "src/http", "src/host", "src/host/mod.rs"] {
        for file in walkdir::WalkDir::new(repo(door)).into_iter().flatten() {
            if file.path().extension().is_some_and(|it| it == "rs") {
                let text = std::fs::read_to_string(file.path()).unwrap();
                let code: String =
                    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
                assert_eq!(
                    reach.find(&code).map(|it| it.as_str()),
                    None,
                    "{}",
                    file.path().display()
                );
                checked += 1;
            }
        }
    }
    assert!(checked > 40);
}

/// The parts of `backend`, from the inside out.
const BACKEND: [&str; 30] = [
    "driver",
    "citus",
    "migrate",
    "locked",
    "scopes",
    "opening",
    "records",
    "entries",
    "journal",
    "residence",
    "expiry",
    "catalog",
    "write",
    "cleanup",
    "masks",
    "reindex",
    "unused_indexes",
    "schedule",
    "purge",
    "secrets",
    "verify_entries",
    "verify",
    "mirror",
    "provenance",
    "destinations",
    "platform_rows",
    "gets",
    "database",
    "databases",
    "mod",
];

#[test]
fn the_backend_has_no_circle_of_imports() {
    let files =
        walkdir::WalkDir::new(repo("src/backend")).into_iter().flatten().map(|it| it.into_path());
    let mut imports = 0;
    for file in files.filter(|file| file.extension().is_some_and(|it| it == "rs")) {
        let top = file.strip_prefix(repo("src/backend")).unwrap().iter().next().unwrap();
        let top = top.to_str().unwrap().trim_end_matches(".rs");
        let own = BACKEND
            .iter()
            .position(|it| *it == top)
            .unwrap_or_else(|| panic!("{top} has no place"));
        let text = std::fs::read_to_string(&file).unwrap();
        let paths = text.split("\nuse ").skip(1).map(|rest| rest.split(';').next().unwrap());
        for name in paths.flat_map(|path| path.split(|it: char| !it.is_alphanumeric() && it != '_'))
        {
            assert!(
                !BACKEND[own + 1..].contains(&name) && (name != "Database" || top == "databases"),
                "{} uses {name}",
                file.display()
            );
            imports += usize::from(BACKEND.contains(&name));
        }
    }
    assert!(imports > 30);
}
