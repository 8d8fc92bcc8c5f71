//! Imports run one way, and each outside library stays in its own layer.

use crate::support::repo;
use regex::Regex;
use std::collections::{BTreeMap, BTreeSet};

type Path = Vec<String>;

/// From the inside out. A module may use only those before it.
const LAYERS: [&str; 11] = [
    "model", "metrics", "sync", "backend", "installs", "storage", "runtime", "admin", "host",
    "http", "cli",
];
const OWNERS: [(&str, &[&str]); 7] = [
    ("sqlx", &["backend"]),
    ("tokio_postgres", &["backend"]),
    ("wasmtime", &["runtime"]),
    ("axum", &["http"]),
    ("anyhow", &["cli"]),
    ("clap", &["admin", "cli"]),
    ("backend", &["backend", "installs", "storage", "runtime", "admin", "host"]),
];

/// Each module's code, less its comments and its unit tests.
fn modules() -> BTreeMap<Path, String> {
    let files = walkdir::WalkDir::new(repo("src")).into_iter().map(|it| it.unwrap().into_path());
    let read = |file: std::path::PathBuf| {
        let name = file.strip_prefix(repo("src")).unwrap().to_str()?.strip_suffix(".rs")?;
        let path = name.split('/').filter(|it| !["mod", "lib"].contains(it)).map(String::from);
        let text = std::fs::read_to_string(&file).unwrap();
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        (name != "main").then(|| (path.collect(), code.join("\n").replace("$crate", "")))
    };
    files.filter_map(read).collect()
}

/// Each path that `code` imports or spells out, as seen from the crate's root.
fn paths(module: &Path, code: &str) -> Vec<Path> {
    static PATTERNS: std::sync::LazyLock<[Regex; 2]> = std::sync::LazyLock::new(|| {
        [r"\buse ([^;\x22]+);|\b((?:crate|super)(?:::\w+)+)", r"\w+( as \w+)?|[{},]"]
            .map(|it| Regex::new(it).unwrap())
    });
    let mut found = Vec::new();
    for (_, [tree]) in PATTERNS[0].captures_iter(code).map(|it| it.extract()) {
        let (mut path, mut open) = (module.clone(), vec![module.clone()]);
        for token in PATTERNS[1].find_iter(&format!("{tree},")) {
            match token.as_str().split(' ').next().unwrap() {
                "{" => open.push(path.clone()),
                end @ ("," | "}") => {
                    found.extend((Some(&path) != open.last()).then_some(path));
                    open.truncate(open.len() - usize::from(end == "}"));
                    path = open.last().unwrap().clone();
                }
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                "self" => {}
                name => path.push(name.into()),
            }
        }
    }
    found
}

/// The module that defines what `path` names, past any that only export it again.
fn origin(imports: &BTreeMap<Path, Vec<Path>>, path: &[String]) -> Path {
    let depth = (0..=path.len()).rfind(|depth| imports.contains_key(&path[..*depth])).unwrap();
    let (module, name) = (&path[..depth], path.get(depth));
    match imports[module].iter().find(|it| it.last() == name && *it != path) {
        Some(further) if path.len() == depth + 1 => origin(imports, further),
        _ => module.to_vec(),
    }
}

/// The imports between siblings, be they files or folders, that are part of a circle.
fn circles(modules: &BTreeMap<Path, String>) -> BTreeSet<(String, String)> {
    let imports: BTreeMap<_, _> =
        modules.iter().map(|(it, code)| (it.clone(), paths(it, code))).collect();
    let mut edges = BTreeSet::new();
    for (from, to) in imports.iter().flat_map(|(from, all)| all.iter().map(move |to| (from, to))) {
        let to = origin(&imports, to);
        if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
            edges.insert((from[..=fork].join("::"), to[..=fork].join("::")));
        }
    }
    loop {
        let before = edges.clone();
        edges.retain(|(from, to)| {
            before.iter().any(|it| it.0 == *to) && before.iter().any(|it| it.1 == *from)
        });
        if edges == before {
            return edges;
        }
    }
}

#[test]
fn no_modules_import_each_other() {
    let mut modules = modules();
    assert_eq!(circles(&modules), BTreeSet::new());
    let text = modules.get_mut(&["model", "text"].map(String::from)[..]).unwrap();
    text.push_str("use super::{limits, Key};");
    assert!(circles(&modules).contains(&("model::text".into(), "model::values".into())));
}

#[test]
fn imports_run_one_way() {
    let layer = |name: &str| LAYERS.iter().position(|it| name.eq_ignore_ascii_case(it));
    for (module, code) in modules().iter().skip(1) {
        let own = layer(&module[0]).unwrap_or_else(|| panic!("{module:?} is in no layer"));
        for path in paths(module, code) {
            assert!(layer(&path[0]) <= Some(own), "{module:?} uses {path:?}");
        }
        for (name, owners) in OWNERS {
            let is_used = code.contains(&format!("{name}::"));
            assert!(!is_used || owners.contains(&&*module[0]), "{module:?} uses {name}");
        }
    }
}
