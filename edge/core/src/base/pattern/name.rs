//! Patterns for files and folders inside a title.

use serde::{Deserialize, Serialize};

use super::glob::Glob;

const EXCEPT: &str = " {except ";

/// `*.m3u8` is a file name, `hd/*.m4s` is the end of a path, and `audio/` is a folder at any depth.
/// `*.ts {except *-video=*}` leaves out what a second pattern fits, in any case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct NamePattern(String);

impl NamePattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        let pattern = Self(text.into());
        let is_closed = text.split(EXCEPT).skip(1).all(|exception| exception.ends_with('}'));
        for part in pattern.exceptions().chain([pattern.main()]) {
            if part.is_empty() {
                return Err("the pattern is empty".into());
            }
            if part.starts_with('/') || part.contains("//") {
                return Err(
                    "this pattern is for names inside the title, so it cannot start with `/` or hold `//`".into()
                );
            }
            if part.contains(['{', '}']) || !is_closed {
                return Err("this pattern takes `*`, and no `{…}` but a closing ` {except PATTERN}`".into());
            }
        }
        Ok(pattern)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The pattern without its exceptions.
    pub fn main(&self) -> &str {
        Self::split(&self.0).0
    }

    pub fn exceptions(&self) -> impl Iterator<Item = &str> {
        self.0.split(EXCEPT).skip(1).map(|exception| exception.strip_suffix('}').unwrap_or(exception))
    }

    pub fn is_folder(&self) -> bool {
        self.main().ends_with('/')
    }

    /// `inside` is the decoded path below the title's folder.
    pub fn matches(&self, inside: &str) -> bool {
        fits(self.main(), inside, Glob::matches) && !self.leaves_out(inside)
    }

    pub fn matches_ignoring_case(&self, inside: &str) -> bool {
        fits(self.main(), inside, Glob::matches_ignoring_case) && !self.leaves_out(inside)
    }

    /// The text before the exceptions, and that of the exceptions.
    pub(crate) fn split(text: &str) -> (&str, &str) {
        text.find(EXCEPT).and_then(|index| text.split_at_checked(index)).unwrap_or((text, ""))
    }

    /// In any case, or a viewer could respell a name to escape the exception on an origin that ignores case.
    fn leaves_out(&self, inside: &str) -> bool {
        self.exceptions().any(|exception| fits(exception, inside, Glob::matches_ignoring_case))
    }
}

fn fits(pattern: &str, inside: &str, matches: fn(&Glob, &str) -> bool) -> bool {
    let globs: Vec<_> = pattern.trim_end_matches('/').split('/').map(Glob::new).collect();
    let names: Vec<_> = inside.split('/').collect();
    let mut runs =
        names.windows(globs.len()).rev().map(|run| globs.iter().zip(run).all(|(glob, name)| matches(glob, name)));
    if pattern.ends_with('/') { runs.skip(1).any(|fits| fits) } else { runs.next() == Some(true) }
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
            ("*.ts {except *-video=*} {except hd/}", "x-audio=1.ts", true),
            ("*.ts {except *-video=*} {except hd/}", "x-audio=1-VIDEO=2.ts", false),
            ("*.ts {except *-video=*} {except hd/}", "hd/x-audio=1.ts", false),
        ] {
            assert_eq!(NamePattern::parse(pattern).unwrap().matches(inside), fits, "{pattern} {inside}");
        }
    }

    #[test]
    fn a_broken_exception_is_refused() {
        for pattern in ["a {except b", "a {except }", " {except b}", "a {except b}c", "a{except b}", "a {except {b}}"] {
            assert!(NamePattern::parse(pattern).is_err(), "{pattern}");
        }
    }
}
