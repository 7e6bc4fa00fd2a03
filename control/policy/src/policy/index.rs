//! Finding the prefixes that may cover a path, without trying each of thousands.

use std::collections::{BTreeMap, HashMap};

use catgate_core::pattern::PathPattern;

/// No path holds it.
const STAR: &str = "\0";

/// For each segment: `None` if it is plain, or else how many bytes stand before its first star and after its last.
type Mask = Vec<Option<(usize, usize)>>;

/// A policy's routes have few masks, and under one mask a path's plain characters are a key.
pub(crate) struct PrefixIndex(BTreeMap<Mask, HashMap<String, Vec<usize>>>);

impl PrefixIndex {
    pub fn new<'p>(patterns: impl Iterator<Item = &'p PathPattern>) -> Self {
        let mut index = Self(BTreeMap::new());
        for (number, pattern) in patterns.enumerate() {
            let folder = folded(&pattern.fill(&vec![STAR; pattern.stars()]));
            let ends = |name: &str| Some((name.find(STAR)?, name.len() - name.rfind(STAR)? - 1));
            let mask: Mask = folder.split_terminator('/').map(ends).collect();
            let key = key(&mask, &folder).unwrap_or_default();
            index.0.entry(mask).or_default().entry(key).or_default().push(number);
        }
        index
    }

    /// In order, the numbers of each pattern that covers a decoded path in any case, and perhaps of others.
    pub fn candidates(&self, decoded: &str) -> Vec<usize> {
        let path = folded(decoded);
        let found = self.0.iter().filter_map(|(mask, by_key)| by_key.get(&key(mask, &path)?));
        let mut numbers: Vec<_> = found.flatten().copied().collect();
        numbers.sort_unstable();
        numbers
    }
}

fn folded(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).collect()
}

fn key(mask: &Mask, path: &str) -> Option<String> {
    let (mut names, mut key) = (path.split('/'), String::new());
    for ends in mask {
        let name = names.next()?;
        let (before, after) = ends.unwrap_or((name.len(), 0));
        key.extend([name.get(..before)?, name.get(name.len().checked_sub(after)?..)?, "/"]);
    }
    Some(key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_has_few_candidates_among_ten_thousand_routes() {
        let forms = ["/vod/t#/", "/vod/t#/hd", "/live/é#_*/", "/*/x-*-#/", "/#/*/*/"];
        let paths = (0..2000).flat_map(|number| forms.map(|form| form.replace('#', &number.to_string())));
        let patterns: Vec<_> = paths.chain(["/".into()]).map(|path| PathPattern::parse(&path).unwrap()).collect();
        let index = PrefixIndex::new(patterns.iter());
        for (number, pattern) in patterns.iter().enumerate() {
            let path = pattern.fill(&["a", "b"]);
            let candidates = index.candidates(&path.to_uppercase());
            assert!(candidates.contains(&number) && candidates.len() <= 3, "{path}: {candidates:?}");
            if number % 499 == 0 {
                let mut covering = (0..patterns.len()).filter(|&other| patterns[other].covers_decoded(&path));
                assert!(covering.all(|other| candidates.contains(&other)), "{path}");
            }
        }
    }
}
