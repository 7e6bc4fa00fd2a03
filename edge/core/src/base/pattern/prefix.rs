//! Path prefixes, as in routes and the `paths` claim.

use serde::{Deserialize, Serialize};

use super::glob::Glob;
use crate::base::reason::{Refusal, malformed};
use crate::base::text::quoted;
use crate::base::url::{NormalPath, decode_segment};

/// A prefix that ends on a segment boundary, where `*` is any run of characters inside one segment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PathPattern {
    normal: String,
    segments: Vec<Glob>,
    /// It ends in a slash, so the path must go on past the last segment.
    is_folder: bool,
}

impl PathPattern {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        if !text.starts_with('/') {
            return Err(malformed(format!("the path prefix {} does not start with `/`", quoted(text))));
        }
        let unusable = |cause: Refusal| malformed(format!("the path prefix {} is unusable: {cause}", quoted(text)));
        let normal = NormalPath::parse(text).map_err(unusable)?.as_str().to_owned();
        let segments = normal.split('/').filter(|segment| !segment.is_empty()).map(|segment| {
            // Split before decoding, so that `%2A` is a literal star.
            segment.split('*').map(decode_segment).collect::<Result<_, _>>().map(Glob)
        });
        Ok(Self {
            segments: segments.collect::<Result<_, _>>().map_err(unusable)?,
            is_folder: normal.ends_with('/'),
            normal,
        })
    }

    /// A prefix in a token. Resolving a dot segment there would let a title's name widen the scope, so it is refused.
    pub fn parse_scope(text: &str) -> Result<Self, Refusal> {
        let is_dots = |segment: &str| {
            segment.starts_with(['.', '%']) && decode_segment(segment).is_ok_and(|name| name == "." || name == "..")
        };
        if text.split('/').any(is_dots) {
            return Err(malformed(format!("the path prefix {} has a dot segment", quoted(text))));
        }
        Self::parse(text)
    }

    pub fn as_str(&self) -> &str {
        &self.normal
    }

    pub fn covers(&self, path: &NormalPath) -> bool {
        self.covers_decoded(path.decoded())
    }

    pub fn covers_decoded(&self, decoded: &str) -> bool {
        self.covers_by(decoded, Glob::matches)
    }

    /// As an origin on Windows or macOS would see it.
    pub(crate) fn covers_ignoring_case(&self, decoded: &str) -> bool {
        self.covers_by(decoded, Glob::matches_ignoring_case)
    }

    fn covers_by(&self, decoded: &str, matches: fn(&Glob, &str) -> bool) -> bool {
        let mut names = decoded.split('/').skip(1);
        self.segments.iter().all(|glob| names.next().is_some_and(|name| matches(glob, name)))
            && (!self.is_folder || names.next().is_some())
    }

    /// Whether `other` lies inside a folder that this covers, as `/vod/*/uhd/` does inside `/vod/*/`.
    pub fn is_above(&self, other: &Self) -> bool {
        other.segments.len() > self.segments.len() && self.covers_by(&other.fill(&[]), Glob::matches)
    }

    pub fn stars(&self) -> usize {
        self.segments.iter().map(|glob| glob.0.len() - 1).sum()
    }

    /// What each star stands for in a decoded path that this covers.
    pub(crate) fn captures<'p>(&self, decoded: &'p str) -> Vec<&'p str> {
        self.segments
            .iter()
            .zip(decoded.split('/').skip(1))
            .flat_map(|(glob, name)| glob.captures(name).unwrap_or_default())
            .collect()
    }

    /// The decoded folder in which the stars stand for `captures`.
    pub fn fill(&self, captures: &[&str]) -> String {
        let mut captures = captures.iter().copied();
        let mut folder = String::from("/");
        for Glob(pieces) in &self.segments {
            for (index, piece) in pieces.iter().enumerate() {
                folder.extend([if index == 0 { "" } else { captures.next().unwrap_or_default() }, piece]);
            }
            folder.push('/');
        }
        folder
    }

    /// Splits a path that this covers into the covered folder, with its slash, and the rest.
    pub(crate) fn split<'p>(&self, path: &'p str) -> (&'p str, &'p str) {
        let last_slash = path.match_indices('/').take(self.segments.len() + 1).last();
        path.split_at_checked(last_slash.map_or(0, |(index, _)| index + 1)).unwrap_or_default()
    }

    /// Greater for a pattern that says more: by segments, then by literal characters.
    pub fn specificity(&self) -> (usize, usize, bool) {
        (self.segments.len(), self.segments.iter().flat_map(|glob| &glob.0).map(String::len).sum(), self.is_folder)
    }
}

impl TryFrom<String> for PathPattern {
    type Error = Refusal;

    fn try_from(text: String) -> Result<Self, Refusal> {
        Self::parse(&text)
    }
}

impl From<PathPattern> for String {
    fn from(pattern: PathPattern) -> Self {
        pattern.normal
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_end_on_segment_boundaries() {
        for (pattern, path, covered) in [
            ("/live/ch-*/", "/live/ch-001/a.m4s", true),
            ("/live/ch-*/", "/live/ch-001", false),
            ("/live/ch-*/", "/live/eu/ch-001/a.m4s", false),
            ("/vod/title_1", "/vod/title_1", true),
            ("/vod/title_1", "/vod/title_1/a.m4s", true),
            ("/vod/title_1", "/vod/title_12/", false),
            ("/", "/anything", true),
            ("/a*b*c/", "/abbc/x", true),
            ("/ab*bc/", "/abc/x", false),
            ("/a%2Ab/", "/axb/x", false),
            ("/a%2Ab/", "/a*b/x", true),
            ("/v=1/", "/v%3D1/x", true),
            ("/%76od/café/", "/vod/caf%c3%a9/x", true),
        ] {
            assert_eq!(
                PathPattern::parse(pattern).unwrap().covers(&NormalPath::parse(path).unwrap()),
                covered,
                "{pattern} {path}"
            );
        }
    }
}
