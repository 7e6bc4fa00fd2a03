use std::fs;
use std::path::{Path, PathBuf};

use catgate_tests::tools;

use catgate_tests::manual::markdown;

/// The Markdown files in a folder and below it, apart from those of builds and tools.
fn pages(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.ends_with(".md") {
            found.push(entry.path());
        } else if entry.file_type().unwrap().is_dir()
            && !name.starts_with('.')
            && !["target", "node_modules"].contains(&name.as_str())
        {
            found.extend(pages(&entry.path()));
        }
    }
    found
}

fn broken_links(page: &Path) -> Vec<String> {
    let resolves = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        let file = if file.is_empty() { page.into() } else { page.parent().unwrap().join(file) };
        let has_anchor = |text: String| markdown::anchors(&text).iter().any(|found| found == anchor);
        file.exists() && (anchor.is_empty() || fs::read_to_string(&file).is_ok_and(has_anchor))
    };
    let targets = markdown::targets(&fs::read_to_string(page).unwrap());
    targets.into_iter().filter(|target| !target.contains("://") && !resolves(target)).collect()
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let pages = pages(tools::workspace());
    assert!(pages.contains(&tools::workspace().join("docs/guides/operator.md")));
    let broken: Vec<_> =
        pages.iter().map(|page| (page, broken_links(page))).filter(|(_, links)| !links.is_empty()).collect();
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_lists_every_page() {
    let docs = tools::workspace().join("docs");
    let index = docs.join("README.md");
    let listed: Vec<_> =
        markdown::targets(&fs::read_to_string(&index).unwrap()).iter().map(|target| docs.join(target)).collect();
    let unlisted: Vec<_> = pages(&docs).into_iter().filter(|page| *page != index && !listed.contains(page)).collect();
    assert!(unlisted.is_empty(), "{unlisted:#?}");
}

#[test]
fn a_missing_file_or_heading_is_noticed() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("a.md");
    let text = "# The `[cors]` table\n[a](#the-cors-table) [b](a.md#gone) [c](gone.md) `[d](code)`\n```sh\n# gone\n```";
    fs::write(&page, text).unwrap();
    assert_eq!(broken_links(&page), ["a.md#gone", "gone.md"]);
}
