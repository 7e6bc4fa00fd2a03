//! Patterns for files and folders inside a title.

use serde::{Deserialize, Serialize};

use super::Glob;

/// `*.m3u8` is a file name, `hd/*.m4s` is the end of a path, and `audio/` is a folder at any depth.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NamePattern(String);

impl NamePattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        match text {
            "" => Err("the pattern is empty".into()),
            _ if text.starts_with('/') || text.contains("//") => {
                Err("this pattern is for names inside the title, so it cannot start with `/` or hold `//`".into())
            }
            _ if text.contains(['{', '}']) => Err("this pattern takes `*` and no `{…}`".into()),
            _ => Ok(Self(text.into())),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `inside` is the decoded path below the title's folder.
    pub fn matches(&self, inside: &str) -> bool {
        self.matches_by(inside, Glob::matches)
    }

    pub(crate) fn matches_ignoring_case(&self, inside: &str) -> bool {
        self.matches_by(inside, Glob::matches_ignoring_case)
    }

    fn matches_by(&self, inside: &str, matches: fn(&Glob, &str) -> bool) -> bool {
        let globs: Vec<_> = self.0.trim_end_matches('/').split('/').map(Glob::new).collect();
        let names: Vec<_> = inside.split('/').collect();
        let mut runs =
            names.windows(globs.len()).rev().map(|run| globs.iter().zip(run).all(|(glob, name)| matches(glob, name)));
        if self.0.ends_with('/') { runs.skip(1).any(|fits| fits) } else { runs.next() == Some(true) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_ends_and_folders() {
        for (pattern, inside, fits) in [
            ("*.m3u8", "hd/index.m3u8", true),
            ("*.m3u8", "index.m3u8/seg.ts", false),
            ("hd/*.m4s", "x/hd/1.m4s", true),
            ("hd/*.m4s", "1.m4s", false),
            ("audio*/", "audio_en/low/1.m4s", true),
            ("audio*/", "audio.m4s", false),
        ] {
            assert_eq!(NamePattern::parse(pattern).unwrap().matches(inside), fits, "{pattern} {inside}");
        }
    }
}
