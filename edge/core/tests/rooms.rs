//! A file's folder says what it may use: its own room, and those below it.

#![cfg(test)]

use std::path::{Path, PathBuf};

/// From the top.
const ROOMS: [&str; 13] = [
    "serve", "observe", "inquiry", "decision", "respond", "log", "rules", "keep", "upstream", "token", "request",
    "config", "base",
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            path.extension().is_some_and(|extension| extension == "rs").then(|| path.into()).into_iter().collect()
        }
    }
}

#[test]
fn each_room_uses_only_those_below_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let floor = |name: &str| ROOMS.iter().position(|room| *room == name);
    for file in sources(&root).into_iter().filter(|file| !file.ends_with("lib.rs")) {
        let inside = file.strip_prefix(&root).unwrap().with_extension("");
        let own = floor(inside.iter().next().unwrap().to_str().unwrap());
        let text = std::fs::read_to_string(&file).unwrap();
        assert!(own.is_some(), "{} is in no room", file.display());
        assert!(!text.contains("super::super::") || text.contains("#[cfg(test)]"), "{} climbs out", file.display());
        for path in text.split("crate::").skip(1) {
            let used = path.split(|character: char| !character.is_alphanumeric()).next().unwrap();
            assert!(floor(used) >= own, "{} uses `crate::{used}`, which is not a room below it", file.display());
        }
    }
}
