//! Path normalisation (RFC 3986, 6.2.2), refusing each spelling that origins read in different ways.

use std::borrow::Cow;
use std::fmt::Write;

use percent_encoding::percent_decode_str;

use super::redact::redact;
use super::spelling::bad_request;
use crate::base::limits;
use crate::base::reason::Refusal;
use crate::base::text::quoted;

const USUAL_BYTES: usize = 96;

/// A path that every origin reads the same way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NormalPath {
    encoded: String,
    decoded: String,
}

impl NormalPath {
    /// The characters that stay as they came, escaped or not. Any other has one spelling in a normal path.
    pub const EITHER_SPELLING: &str = "!$&'()*+,=:@";

    pub fn parse(path: &str) -> Result<Self, Refusal> {
        Self::from_segments(resolve_dots(path).into_iter())
    }

    /// What the origin is sent, and what `catu` and regular expressions see.
    pub fn as_str(&self) -> &str {
        &self.encoded
    }

    /// What the origin looks up. Prefixes match this, so that `%3D` for `=` is no way round a route.
    pub fn decoded(&self) -> &str {
        &self.decoded
    }

    pub(crate) fn from_segments<'a>(segments: impl Iterator<Item = &'a str>) -> Result<Self, Refusal> {
        let (mut encoded, mut decoded) = (String::with_capacity(USUAL_BYTES), String::with_capacity(USUAL_BYTES));
        for segment in segments {
            if encoded.ends_with('/') {
                return Err(bad_request("the path has `//`, which some origins merge and others do not"));
            }
            let is_plain = segment.bytes().all(is_unreserved);
            let name = if is_plain { Cow::Borrowed(segment) } else { decode_segment(segment)?.into() };
            // Windows drops trailing dots and spaces. A `..` can be left over from `..;CAT=…`.
            if name.ends_with(['.', ' ']) {
                return Err(bad_request(format!(
                    "the path segment {} ends in a dot or a space, which some origins drop",
                    quoted(&redact(&name))
                )));
            }
            decoded.push('/');
            decoded.push_str(&name);
            encoded.push('/');
            if is_plain { encoded.push_str(segment) } else { push_normal(&mut encoded, segment) }
        }
        if encoded.len() > limits::PATH_BYTES {
            return Err(bad_request(format!(
                "the path has {} bytes; the limit is {}",
                encoded.len(),
                limits::PATH_BYTES
            )));
        }
        if encoded.is_empty() {
            (encoded, decoded) = ("/".into(), "/".into());
        }
        Ok(Self { encoded, decoded })
    }
}

/// The segments that remain once `.` and `..`, escaped or not, are applied.
pub(crate) fn resolve_dots(path: &str) -> Vec<&str> {
    let mut resolved = Vec::with_capacity(8);
    let mut segments = path.strip_prefix('/').unwrap_or(path).split('/').peekable();
    while let Some(segment) = segments.next() {
        match dots(segment) {
            0 => {
                resolved.push(segment);
                continue;
            }
            1 => {}
            _ => drop(resolved.pop()),
        }
        if segments.peek().is_none() {
            resolved.push("");
        }
    }
    resolved
}

/// 1 for `.` and 2 for `..`, escaped or not, and 0 for any other segment.
pub(crate) fn dots(segment: &str) -> usize {
    let is = |dots: &str| segment.starts_with(['.', '%']) && percent_decode_str(segment).eq(dots.bytes());
    if is("..") { 2 } else { is(".").into() }
}

/// The name that a segment stands for.
pub(crate) fn decode_segment(segment: &str) -> Result<String, Refusal> {
    if segment.bytes().all(is_unreserved) {
        return Ok(segment.into());
    }
    let refuse = |fault: &str| Err(bad_request(format!("the path segment {} has {fault}", quoted(&redact(segment)))));
    if segment.split('%').skip(1).any(|rest| escaped_byte(rest.as_bytes()).is_none()) {
        return refuse("a `%` without two hex digits");
    }
    let Ok(name) = percent_decode_str(segment).decode_utf8() else {
        return refuse("escapes that are not UTF-8");
    };
    if name.split('%').skip(1).any(|rest| escaped_byte(rest.as_bytes()).is_some() || rest.starts_with(['u', 'U'])) {
        return refuse("a double escape, which some origins decode twice");
    }
    match name.chars().find(|&character| character.is_control() || "/\\;?#".contains(character)) {
        Some(character) => refuse(&format!("{}, which origins read in different ways", quoted(&character.to_string()))),
        None => Ok(name.into_owned()),
    }
}

/// Decodes unreserved characters, puts other escapes in upper case, and escapes what may not stand in a path.
fn push_normal(normal: &mut String, segment: &str) {
    let mut rest = segment.as_bytes();
    while let Some((&first, tail)) = rest.split_first() {
        let (byte, was_escaped) = match escaped_byte(tail) {
            Some(byte) if first == b'%' => (byte, true),
            _ => (first, false),
        };
        rest = if was_escaped { tail.get(2..).unwrap_or_default() } else { tail };
        if is_unreserved(byte) || (!was_escaped && NormalPath::EITHER_SPELLING.as_bytes().contains(&byte)) {
            normal.push(char::from(byte));
        } else {
            let _ = write!(normal, "%{byte:02X}");
        }
    }
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~')
}

fn escaped_byte(after_percent: &[u8]) -> Option<u8> {
    let mut byte = [0];
    hex::decode_to_slice(after_percent.get(..2)?, &mut byte).ok()?;
    Some(u8::from_be_bytes(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_reach_one_form() {
        for (spelling, normal) in [
            ("", "/"),
            ("/vod/%74itle/./a.ts", "/vod/title/a.ts"),
            ("/vod/a/%2E%2e/b/", "/vod/b/"),
            ("/../../a", "/a"),
            ("/vod/a/..", "/vod/"),
            ("/vod/caf%c3%a9/é x[1]", "/vod/caf%C3%A9/%C3%A9%20x%5B1%5D"),
            ("/v=1,2/%3d/100%25", "/v=1,2/%3D/100%25"),
        ] {
            assert_eq!(NormalPath::parse(spelling).unwrap().as_str(), normal);
        }
    }

    #[test]
    fn ambiguous_spellings_are_refused() {
        for path in [
            "/a//b",
            "/a%2Fb",
            "/a%5cb",
            "/a\\b",
            "/a/..;/b",
            "/a%3Bb",
            "/a%00",
            "/a%0d%0a",
            "/%252e%252e/b",
            "/%25%32%65",
            "/%c0%ae",
            "/a%",
            "/a%zz",
            "/%u002e",
            "/%25u002e",
            "/a/.../b",
            "/a/..%20/b",
            "/a.ts%3F.m3u8",
            "/a.ts%23",
            "/vod./a",
            "/vod%20/a",
        ] {
            assert_eq!(NormalPath::parse(path).unwrap_err().reason, crate::base::reason::Reason::BadRequest, "{path}");
        }
    }
}
