//! Path prefixes with `*`, and regular expressions under a cost cap. Both match in linear time.

use serde::{Deserialize, Serialize};

use crate::limits;
use crate::reason::{Reason, Refusal, malformed};
use crate::text::quoted;
use crate::url::{NormalPath, decode_segment};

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

    pub fn as_str(&self) -> &str {
        &self.normal
    }

    pub fn covers(&self, path: &NormalPath) -> bool {
        let mut names = path.decoded().split('/').skip(1);
        self.segments.iter().all(|glob| names.next().is_some_and(|name| glob.matches(name)))
            && (!self.is_folder || names.next().is_some())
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

/// The literal pieces between the stars of one segment.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Glob(Vec<String>);

impl Glob {
    fn matches(&self, name: &str) -> bool {
        match self.0.as_slice() {
            [first, middle @ .., last] => name
                .strip_prefix(first)
                .and_then(|rest| rest.strip_suffix(last))
                // The earliest place for each piece leaves the most room for the next, so nothing backtracks.
                .and_then(|rest| middle.iter().try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)))
                .is_some(),
            whole => whole == [name],
        }
    }
}

/// The share of the cost cap that each of a token's regular expressions may use.
#[derive(Clone, Copy, Debug)]
pub struct RegexBudget(usize);

impl RegexBudget {
    pub fn shared_by(regexes: usize) -> Result<Self, Refusal> {
        if regexes > limits::REGEXES {
            return Err(
                Reason::TooLarge.because(format!("{regexes} regular expressions; the limit is {}", limits::REGEXES))
            );
        }
        Ok(Self(limits::REGEX_WORK / regexes.max(1)))
    }

    /// Compiles `pattern` for a search of `input_bytes`.
    pub fn compile(self, pattern: &str, input_bytes: usize) -> Result<regex_lite::Regex, Refusal> {
        let too_large =
            |fault: &str| Reason::TooLarge.because(format!("the regular expression {} {fault}", quoted(pattern)));
        if pattern.len() > limits::PATTERN_CHARS {
            return Err(too_large(&format!("is longer than {} characters", limits::PATTERN_CHARS)));
        }
        let regex = regex_lite::RegexBuilder::new(pattern)
            .nest_limit(2 * limits::NESTING as u32)
            .size_limit(limits::REGEX_BYTES.min(self.0 / input_bytes.max(1)))
            .build()
            .map_err(|error| match error.to_string() {
                // The crate's error has no kind to match on. A test pins this wording.
                cause if cause.contains("size limit") || cause.contains("nest") => {
                    too_large(&format!("costs too much to run on {input_bytes} bytes"))
                }
                cause => Reason::UnsupportedClaim
                    .because(format!("the regular expression {} does not compile: {cause}", quoted(pattern))),
            })?;
        if regex.captures_len() > limits::REGEX_GROUPS + 1 {
            return Err(too_large(&format!("has more than {} groups", limits::REGEX_GROUPS)));
        }
        Ok(regex)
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

    #[test]
    fn costly_and_broken_expressions_have_their_own_reasons() {
        let reason =
            |pattern: &str, input| RegexBudget::shared_by(1).unwrap().compile(pattern, input).err().map(|e| e.reason);
        assert_eq!(reason("(a{100}){100}", 10), Some(Reason::TooLarge));
        assert_eq!(reason(&format!("{}a{}", "(?:".repeat(99), ")".repeat(99)), 10), Some(Reason::TooLarge));
        assert_eq!(reason(&"(a)".repeat(17), 10), Some(Reason::TooLarge));
        assert_eq!(reason("a{1000}", 100), None);
        assert_eq!(reason("a{1000}", 8000), Some(Reason::TooLarge));
        assert_eq!(reason("(?=a)", 10), Some(Reason::UnsupportedClaim));
    }
}
