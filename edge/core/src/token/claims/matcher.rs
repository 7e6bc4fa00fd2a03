//! The match maps of `catu` and `cath`.

use ciborium::Value;
use sha2::{Digest, Sha256, Sha512_256};

use super::shape::{describe, expected, text, unsupported};
use crate::base::pattern::{RegexBudget, Work};
use crate::base::reason::Refusal;
use crate::base::text::quoted;
use crate::request::url::Url;
use crate::token::value::integer;

/// Copying or hashing a subject takes no longer than searching it with an expression of this size.
const READING_AS_REGEX_BYTES: usize = 8;

/// Flattens `{subject: {match type: operand}}`. Every pair must hold.
pub(super) fn read_all<S: Clone>(
    value: &Value,
    subject: impl Fn(&Value) -> Result<S, Refusal>,
) -> Result<Vec<(S, Matcher)>, Refusal> {
    let mut all = Vec::new();
    for (key, matches) in value.as_map().ok_or_else(|| expected("a map", value))? {
        let subject = subject(key)?;
        let matches = matches.as_map().ok_or_else(|| expected("a map of matches", matches))?;
        if matches.is_empty() {
            all.push((subject.clone(), Matcher::Present));
        }
        for (kind, operand) in matches {
            all.push((subject.clone(), Matcher::read(kind, operand)?));
        }
    }
    Ok(all)
}

/// A part of the URL, in the order of its `catu` key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Component {
    Scheme,
    Host,
    Port,
    Path,
    Query,
    ParentPath,
    Filename,
    Stem,
    Extension,
}

impl Component {
    pub fn read(key: &Value) -> Result<Self, Refusal> {
        use Component::*;
        let all = [Scheme, Host, Port, Path, Query, ParentPath, Filename, Stem, Extension];
        let component = integer(key).and_then(|key| all.get(usize::try_from(key).ok()?).copied());
        component.ok_or_else(|| unsupported(format!("unknown URL component {}", describe(key))))
    }

    /// Its name, and its value in `url`.
    pub fn of(self, url: &Url) -> (&'static str, &str) {
        let (parent, filename) = url.path.as_str().rsplit_once('/').unwrap_or_default();
        let (stem, extension) =
            filename.split_at_checked(filename.rfind('.').unwrap_or(filename.len())).unwrap_or_default();
        match self {
            Self::Scheme => ("scheme", &url.site.scheme),
            Self::Host => ("host", &url.site.host),
            Self::Port => ("port", &url.site.port),
            Self::Path => ("path", url.path.as_str()),
            Self::Query => ("query", &url.stable_query),
            Self::ParentPath => ("parent path", parent),
            Self::Filename => ("file name", filename),
            Self::Stem => ("stem", stem),
            Self::Extension => ("extension", extension),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Matcher {
    /// An empty match map: a header must still be there.
    Present,
    Exact(String),
    Prefix(String),
    Suffix(String),
    Contains(String),
    /// The pattern, then what each group must capture. `None` accepts anything.
    Regex(String, Vec<Option<String>>),
    Sha256([u8; 32]),
    Sha512_256([u8; 32]),
}

impl Matcher {
    fn read(kind: &Value, operand: &Value) -> Result<Self, Refusal> {
        Ok(match integer(kind) {
            Some(0) => Self::Exact(text(operand)?),
            Some(1) => Self::Prefix(text(operand)?),
            Some(2) => Self::Suffix(text(operand)?),
            Some(3) => Self::Contains(text(operand)?),
            Some(4) => {
                let Some((pattern, groups)) = operand.as_array().and_then(|members| members.split_first()) else {
                    return Err(expected("a list that starts with a regular expression", operand));
                };
                let groups = groups.iter().map(|group| (!group.is_null()).then(|| text(group)).transpose());
                Self::Regex(text(pattern)?, groups.collect::<Result<_, _>>()?)
            }
            Some(-1) => Self::Sha256(digest(operand)?),
            Some(-2) => Self::Sha512_256(digest(operand)?),
            _ => return Err(unsupported(format!("unknown match type {}", describe(kind)))),
        })
    }

    /// What it matches with, unless that is a digest.
    pub fn operand(&self) -> Option<&str> {
        match self {
            Self::Exact(text) | Self::Prefix(text) | Self::Suffix(text) | Self::Contains(text) => Some(text),
            Self::Regex(pattern, _) => Some(pattern),
            Self::Present | Self::Sha256(_) | Self::Sha512_256(_) => None,
        }
    }

    pub fn holds(&self, subject: &[u8], budget: RegexBudget, work: &Work) -> Result<bool, Refusal> {
        work.spend(READING_AS_REGEX_BYTES, subject.len())?;
        Ok(match self {
            Self::Present => true,
            Self::Exact(text) => subject == text.as_bytes(),
            Self::Prefix(text) => subject.starts_with(text.as_bytes()),
            Self::Suffix(text) => subject.ends_with(text.as_bytes()),
            Self::Contains(text) => String::from_utf8_lossy(subject).contains(text),
            Self::Sha256(digest) => Sha256::digest(subject) == *digest,
            Self::Sha512_256(digest) => Sha512_256::digest(subject) == *digest,
            Self::Regex(pattern, groups) => {
                let regex = budget.compile_from(work, pattern, subject.len(), !groups.is_empty())?;
                let subject = String::from_utf8_lossy(subject);
                if groups.is_empty() {
                    return Ok(regex.is_match(&subject));
                }
                regex.captures(&subject).is_some_and(|captures| {
                    let captured = |group| captures.get(group).map(|found| found.as_str());
                    groups
                        .iter()
                        .zip(1..)
                        .all(|(wanted, group)| wanted.is_none() || wanted.as_deref() == captured(group))
                })
            }
        })
    }
}

/// Completes "expected it to …".
impl std::fmt::Display for Matcher {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Present => write!(formatter, "be present"),
            Self::Exact(text) => write!(formatter, "be {}", quoted(text)),
            Self::Prefix(text) => write!(formatter, "start with {}", quoted(text)),
            Self::Suffix(text) => write!(formatter, "end with {}", quoted(text)),
            Self::Contains(text) => write!(formatter, "contain {}", quoted(text)),
            Self::Sha256(digest) => write!(formatter, "have SHA-256 {}", hex::encode(digest)),
            Self::Sha512_256(digest) => write!(formatter, "have SHA-512/256 {}", hex::encode(digest)),
            Self::Regex(pattern, groups) => {
                write!(formatter, "match {}", quoted(pattern))?;
                let mut wanted = groups.iter().zip(1..).filter_map(|(text, group)| Some((text.as_ref()?, group)));
                wanted.try_for_each(|(text, group)| write!(formatter, " with {} as group {group}", quoted(text)))
            }
        }
    }
}

/// Bytes, or the hex text that one issuer library writes.
fn digest(operand: &Value) -> Result<[u8; 32], Refusal> {
    let digest = match operand {
        Value::Bytes(bytes) => bytes.as_slice().try_into().ok(),
        Value::Text(text) => hex::FromHex::from_hex(text).ok(),
        _ => None,
    };
    digest.ok_or_else(|| expected("a 32-byte digest", operand))
}
