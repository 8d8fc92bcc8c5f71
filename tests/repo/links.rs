//! The manual's links, and what it quotes.

use crate::support::repo;
use std::{fs, path::PathBuf};

/// As GitHub spells a heading in a link.
fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|it| it.is_alphanumeric() || " -_".contains(*it));
    kept.collect::<String>().trim().to_lowercase().replace(' ', "-")
}

fn manual() -> Vec<PathBuf> {
    let inside = |path: PathBuf| match fs::read_dir(&path) {
        Ok(files) => files.map(|it| it.unwrap().path()).collect(),
        Err(_) => vec![path],
    };
    let files = inside(repo("docs")).into_iter().flat_map(inside);
    files.filter(|it| it.extension().is_some_and(|it| it == "md")).collect()
}

#[test]
fn every_link_leads_somewhere_and_every_page_is_listed() {
    let readme = fs::read_to_string(repo("README.md")).unwrap();
    let mut pages = manual();
    let mut faults = Vec::new();
    for name in pages.iter().map(|page| page.strip_prefix(repo("")).unwrap().display()) {
        if !readme.contains(&format!("({name})")) {
            faults.push(format!("the README does not list {name}"));
        }
    }
    pages.extend(["README.md", "CHANGELOG.md"].map(repo));
    let mut links = 0;
    for page in &pages {
        let text = fs::read_to_string(page).unwrap();
        // Code has brackets of its own.
        let prose: String =
            text.split("```").step_by(2).flat_map(|it| it.split('`').step_by(2)).collect();
        let targets = prose.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for target in targets.filter(|target| !target.contains("://")) {
            let (file, section) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_section = || {
                let text = fs::read_to_string(&file).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == section)
            };
            if !(file.exists() && (section.is_empty() || has_section())) {
                faults.push(format!("{} links to {target}", page.display()));
            }
            links += 1;
        }
    }
    assert!(links > 100 && faults.is_empty(), "{links} links: {faults:#?}");
}

#[test]
fn the_docs_quote_code_exactly_and_name_real_tests() {
    let lines = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
    let read = |path: &str| fs::read_to_string(repo(path)).unwrap();
    let mut quotes = 0;
    for page in manual() {
        let text = fs::read_to_string(&page).unwrap();
        for quote in text.split("<!-- from: ").skip(1) {
            let (source, rest) = quote.split_once(" -->").unwrap();
            let snippet = rest.split("```").nth(1).unwrap().split_once('\n').unwrap().1;
            assert!(
                lines(&read(source)).contains(&lines(snippet)),
                "{page:?} misquotes {source}:\n{snippet}"
            );
            quotes += 1;
        }
    }
    assert!(quotes > 10);
    let guarantees = read("docs/guarantees.md");
    let named: Vec<_> = guarantees
        .split('`')
        .skip(1)
        .step_by(2)
        .filter_map(|name| name.rsplit_once("::"))
        .collect();
    assert!(named.len() > 20);
    for (module, test) in named {
        let path = format!("tests/{}", module.replace("::", "/"));
        let file = if repo(&path).is_dir() { path + "/mod.rs" } else { path + ".rs" };
        let source = read(&file);
        let definitions = [format!("fn {test}("), format!("case!({test},")];
        assert!(definitions.iter().any(|text| source.contains(text)), "{file} has no test {test}");
    }
}
