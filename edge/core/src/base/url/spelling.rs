//! Small steps in reading and writing URLs.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str};

use crate::base::reason::{Reason, Refusal};

/// All but the unreserved characters of RFC 3986.
pub(crate) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) fn with_query(path: &str, query: &str) -> String {
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

pub(crate) fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('%') { percent_decode_str(text).decode_utf8_lossy() } else { text.into() }
}

/// A query without the parameters whose names start so.
pub(crate) fn without(query: &str, starts: &[&str]) -> String {
    query.split('&').filter(|kept| !starts.iter().any(|start| kept.starts_with(start))).collect::<Vec<_>>().join("&")
}

pub(crate) fn bad_request(detail: impl Into<String>) -> Refusal {
    Reason::BadRequest.because(detail)
}
