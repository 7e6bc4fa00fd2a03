//! Patterns that tell a title's files apart, and the `heights` that follow from them.

use catgate_core::pattern::NamePattern;

use super::names::{File, literal, quoted};

/// How packagers that list a file's tracks in its name write sound, and video.
const TRACKS: [(&str, &str); 5] =
    [("-audio", "*-video*"), ("*audio", "*-video*"), ("audio=", "*-video*"), ("-a1", "*-v*"), ("-a2", "*-v*")];

pub(super) fn fits(pattern: &str, name: &str) -> bool {
    NamePattern::parse(pattern).is_ok_and(|pattern| pattern.matches_ignoring_case(name))
}

/// Patterns for the files of each label. One for the label `plain` is as wide as it can be, and fits no other's files.
/// `None` if some file has no pattern.
pub(super) fn cover<L: Copy + PartialEq>(files: &[(&File, L)], plain: L) -> Option<Vec<(String, L)>> {
    let mut chosen: Vec<(String, L)> = Vec::new();
    for &(file, label) in files {
        if chosen.iter().any(|(pattern, theirs)| *theirs == label && fits(pattern, &file.name)) {
            continue;
        }
        let is_own =
            |folder: &String| files.iter().all(|(other, theirs)| *theirs == label || !fits(folder, &other.name));
        let path = file.shape.clone().unwrap_or_else(|| literal(&file.name));
        let folders = path.match_indices('/').map(|(slash, _)| path[..=slash].to_owned());
        let mut folders = folders.take_while(|folder| !folder.contains('*'));
        let folder = if label == plain { folders.find(is_own) } else { folders.last().filter(is_own) };
        chosen.push((folder.or_else(|| file.shape.clone())?, label));
    }
    let narrowed = chosen.iter().map(|(pattern, label)| {
        let taken = |pattern: &str, label: L| {
            let of_label = files.iter().filter(|(_, theirs)| *theirs == label);
            of_label.filter(|(file, _)| fits(pattern, &file.name)).map(|(file, _)| &file.name).collect::<Vec<_>>()
        };
        let own = taken(pattern, *label);
        let can_go = |exception: &&str| !own.iter().any(|name| fits(exception, name));
        let muxed =
            TRACKS.iter().find(|(sound, _)| *label == plain && pattern.contains('*') && pattern.contains(sound));
        let mut exceptions: Vec<_> = muxed.map(|&(_, video)| video).into_iter().filter(can_go).collect();
        for (other, theirs) in chosen.iter().filter(|(_, theirs)| theirs != label) {
            let is_left = |name: &&String| fits(other, name) && !exceptions.iter().any(|it| fits(it, name));
            if taken(pattern, *theirs).iter().any(is_left) && can_go(&other.as_str()) {
                exceptions.push(other);
            }
        }
        (exceptions.iter().fold(pattern.clone(), |all, exception| format!("{all} {{except {exception}}}")), *label)
    });
    Some(narrowed.collect())
}

/// The `[route.heights]` table, or a comment that says why there is none.
pub(super) fn heights(files: &[File]) -> String {
    // What several renditions share, such as an init segment, must be open to the smallest.
    let height = |file: &File| files.iter().filter(|it| it.name == file.name).filter_map(|it| it.height).min();
    let Some(labelled) = files.iter().map(|file| Some((file, height(file)?))).collect::<Option<Vec<_>>>() else {
        return "# No `heights`: the manifest does not give the height of each rendition.\n".into();
    };
    let is_right = |patterns: &Vec<(String, u32)>| {
        let listed = |name| patterns.iter().filter(|(pattern, _)| fits(pattern, name)).map(|&(_, height)| height).max();
        labelled.iter().all(|(file, height)| listed(&file.name) == Some(*height))
    };
    let Some(mut patterns) = cover(&labelled, 0).filter(is_right) else {
        return "# No `heights`: the names do not tell the renditions apart. Give each a folder.\n".into();
    };
    patterns.sort_by_key(|&(_, height)| std::cmp::Reverse(height));
    let lines = patterns.iter().map(|(pattern, height)| format!("{} = {height}\n", quoted(pattern)));
    format!("\n[route.heights]\n{}", lines.collect::<String>())
}
