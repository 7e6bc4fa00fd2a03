//! Patterns in which `*` is any run of characters and `?` is any one, slashes included.
//!
//! They become prefixes and regular expressions, which see only a URL's normal form and run under the usual cost cap.

use ciborium::Value;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::translate::{PATH, claim, exactly, matching};
use crate::token::value::Map;

const WILDCARDS: [char; 2] = ['*', '?'];
/// What a normal path always escapes.
#[rustfmt::skip]
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-').remove(b'.').remove(b'_').remove(b'~')
    .remove(b'!').remove(b'$').remove(b'&').remove(b'\'').remove(b'(').remove(b')')
    .remove(b'*').remove(b'+').remove(b',').remove(b'=').remove(b':').remove(b'@');

/// Limits a token to the paths that match any of `patterns`, and to the other members of `catu`.
pub(super) fn limit_url(ours: &mut Map, patterns: &[&str], mut catu: Map) {
    match patterns {
        [file] if !file.contains(WILDCARDS) => catu.push(exactly(PATH, &normal(file))),
        _ => ours.push(claim("paths", Value::Array(patterns.iter().map(|pattern| entry(pattern).into()).collect()))),
    }
    ours.extend((!catu.is_empty()).then(|| claim("catu", Value::Map(catu))));
}

/// A member of `catu` for some other component than the path, unless anything would match.
pub(super) fn limit(component: i64, pattern: &str) -> Option<(Value, Value)> {
    match pattern {
        "*" => None,
        _ if pattern.contains(WILDCARDS) => Some(matching(component, regex(pattern, str::to_owned))),
        _ => Some(exactly(component, pattern)),
    }
}

/// A member of `catu` that covers what these entries of `paths` do.
pub(super) fn under_any(prefixes: &[String]) -> (Value, Value) {
    let alternatives = prefixes.iter().map(|prefix| {
        let pieces: Vec<_> = prefix.split('*').map(|piece| regex_lite::escape(&normal(piece))).collect();
        pieces.join("[^/]*") + if prefix.ends_with('/') { "" } else { "(?:/|$)" }
    });
    matching(PATH, format!("^(?:{})", alternatives.collect::<Vec<_>>().join("|")))
}

/// An entry of `paths`.
fn entry(pattern: &str) -> String {
    match pattern.strip_suffix('*') {
        Some("") => "/".into(),
        Some(folder) if folder.starts_with('/') && folder.ends_with('/') && !folder.contains(WILDCARDS) => {
            if folder.contains('%') { normal(folder) } else { folder.into() }
        }
        _ => regex(pattern, normal),
    }
}

fn regex(pattern: &str, spell: fn(&str) -> String) -> String {
    let mut regex = String::from("^");
    for piece in pattern.split_inclusive(WILDCARDS) {
        regex.push_str(&regex_lite::escape(&spell(piece.trim_end_matches(WILDCARDS))));
        match piece.chars().last() {
            Some('*') => regex.push_str(".*"),
            Some('?') => regex.push_str("[^%]"),
            _ => {}
        }
    }
    regex + "$"
}

/// Literal text as a normal path spells it. An escaped slash stays escaped, and so matches nothing.
fn normal(literal: &str) -> String {
    let spell = |name| percent_encode(&percent_decode_str(name).collect::<Vec<_>>(), ESCAPED).to_string();
    literal.split('/').map(spell).collect::<Vec<_>>().join("/")
}
