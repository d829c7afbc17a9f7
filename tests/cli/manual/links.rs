//! The links between the pages of the manual, and the source's mentions of them.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{project_path, tree};

/// The files beneath `folder` whose names have this extension.
fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let mut files =
        Vec::from_iter(tree::walk(&project_path(folder)).into_iter().map(|(path, _)| path));
    files.retain(|file| file.extension().is_some_and(|own| own == extension));
    assert!(!files.is_empty(), "{folder}");
    files
}

/// The anchor that GitHub gives a heading.
fn anchor_of(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&letter| letter.is_alphanumeric() || letter == '-').collect()
}

/// Whether the file that a link on `page` names is there, and has the heading that it asks for.
fn resolves(page: &Path, link: &str) -> bool {
    let (name, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if name.is_empty() { page.to_owned() } else { page.with_file_name(name) };
    if anchor.is_empty() {
        return target.exists();
    }
    fs::read_to_string(target).is_ok_and(|text| {
        text.lines().any(|line| line.starts_with('#') && anchor_of(line) == anchor)
    })
}

#[test]
fn every_link_resolves() {
    let others = ["README.md", "SPEC.md", "fixtures/README.md"].map(project_path);
    let mut broken = Vec::new();
    for page in files_in("docs", "md").into_iter().chain(others) {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            if !link.contains("://") && !resolves(&page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert_eq!(broken, [""; 0]);
}

#[test]
fn the_readme_leads_to_every_page() {
    let readme = fs::read_to_string(project_path("README.md")).unwrap();
    for page in files_in("docs", "md") {
        let link = format!("](docs/{})", page.file_name().unwrap().display());
        assert!(readme.contains(&link), "{link}");
    }
}

#[test]
fn every_page_that_the_source_names_is_there() {
    for file in files_in("src", "rs") {
        for rest in fs::read_to_string(&file).unwrap().split("docs/").skip(1) {
            let name = rest.split(|letter: char| !letter.is_ascii_lowercase()).next().unwrap();
            let is_page = rest[name.len()..].starts_with(".md");
            let page = project_path(&format!("docs/{name}.md"));
            assert!(!is_page || page.exists(), "{} names {name}.md", file.display());
        }
    }
}
