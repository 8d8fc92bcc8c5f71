//! The links between the manual's pages.

use crate::support::repo;
use std::fs;

/// As GitHub spells a heading in a link.
fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|it| it.is_alphanumeric() || " -_".contains(*it));
    kept.collect::<String>().trim().to_lowercase().replace(' ', "-")
}

#[test]
fn every_link_leads_somewhere_and_every_page_is_listed() {
    let readme = fs::read_to_string(repo("README.md")).unwrap();
    let files = fs::read_dir(repo("docs")).unwrap().map(|file| file.unwrap().path());
    let mut pages: Vec<_> =
        files.filter(|it| it.extension().is_some_and(|it| it == "md")).collect();
    let mut faults = Vec::new();
    for name in pages.iter().map(|page| page.file_name().unwrap().display()) {
        if !readme.contains(&format!("(docs/{name})")) {
            faults.push(format!("the README does not list {name}"));
        }
    }
    pages.push(repo("README.md"));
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
