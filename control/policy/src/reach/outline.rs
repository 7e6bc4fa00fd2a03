//! Sets of paths, and a typical member of each.

use catgate_core::pattern::PathPattern;

/// Stands for any run of characters in one name. No path or pattern holds it, so only a star can match it.
pub(super) const ANY: &str = "\0";

/// The paths that start with some decoded names, in which [`ANY`] may stand.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Outline {
    pub names: Vec<String>,
    pub end: End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum End {
    /// The last name is a folder's.
    Folder,
    File,
    Either,
}

impl Outline {
    pub fn of(pattern: &PathPattern) -> Self {
        Self::filled(pattern, &vec![ANY; pattern.stars()])
    }

    /// The paths of a pattern in which its stars stand for `captures`.
    pub fn filled(pattern: &PathPattern, captures: &[&str]) -> Self {
        Self {
            names: pattern.fill(captures).split_terminator('/').skip(1).map(String::from).collect(),
            end: if pattern.as_str().ends_with('/') { End::Folder } else { End::Either },
        }
    }

    /// The most general paths that are in both, if any is. Otherwise it may be anything, so check its samples.
    pub fn meet(&self, other: &Self) -> Option<Self> {
        let (short, long) = if self.names.len() <= other.names.len() { (self, other) } else { (other, self) };
        let is_level = short.names.len() == long.names.len();
        let end = match (short.end, long.end) {
            (End::File, _) if !is_level => return None,
            (_, end) if !is_level => end,
            (End::Either, end) | (end, End::Either) => end,
            (one, other) => (one == other).then_some(one)?,
        };
        let shared = short.names.iter().zip(&long.names).map(|(one, other)| meet_names(one, other));
        let further = long.names.iter().skip(short.names.len()).cloned().map(Some);
        Some(Self { names: shared.chain(further).collect::<Option<_>>()?, end })
    }

    /// Any file in the folder. A pattern that covers it covers every such file.
    pub fn in_folder(&self) -> Option<String> {
        (self.end != End::File).then(|| format!("{}/{ANY}", self.path()))
    }

    pub fn as_file(&self) -> Option<String> {
        (self.end != End::Folder).then(|| self.path())
    }

    pub fn is_plain_at(&self, depth: usize) -> bool {
        self.names.get(depth).is_some_and(|name| !name.contains(ANY))
    }

    fn path(&self) -> String {
        self.names.iter().flat_map(|name| ["/", name]).collect()
    }
}

fn meet_names(one: &str, other: &str) -> Option<String> {
    match (ends(one), ends(other)) {
        (None, None) => (one == other).then(|| one.into()),
        (None, Some(_)) => Some(one.into()),
        (Some(_), None) => Some(other.into()),
        (Some(one), Some(other)) => {
            let start = std::cmp::max_by_key(one.0, other.0, |start| start.len());
            let end = std::cmp::max_by_key(one.2, other.2, |end| end.len());
            Some([start, one.1, other.1, end].concat())
        }
    }
}

/// What stands before the first [`ANY`], from there through the last, and after it.
fn ends(name: &str) -> Option<(&str, &str, &str)> {
    let (first, last) = (name.find(ANY)?, name.rfind(ANY)?);
    Some((&name[..first], &name[first..=last], &name[last + 1..]))
}
