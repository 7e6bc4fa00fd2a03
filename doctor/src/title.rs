//! Where a title's folder is, going by the path of its manifest.

/// Folders that packagers put inside a title's.
const FORMATS: [&str; 3] = ["cmaf", "dash", "hls"];

/// The folders above a file, outermost first.
pub(crate) fn folders(path: &str) -> Vec<&str> {
    let mut names: Vec<_> = path.split('/').skip(1).collect();
    names.pop();
    names
}

pub(crate) fn title_folders(manifest: &str) -> Vec<&str> {
    let mut names = folders(manifest);
    let is_format = |name: &&str| FORMATS.contains(name) || name.ends_with(".ism") || name.ends_with(".isml");
    while names.len() > 2 && names.last().is_some_and(is_format) {
        names.pop();
    }
    names
}

/// The prefix, for a route or a token, that covers these folders and no others.
pub(crate) fn prefix(folders: &[&str]) -> String {
    folders.iter().fold("/".into(), |prefix, name| prefix + &name.replace('*', "%2A") + "/")
}
