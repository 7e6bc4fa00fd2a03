//! Wording and encodings that the edge and the tools share.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

const BASE64URL: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::URL_SAFE,
    GeneralPurposeConfig::new().with_encode_padding(false).with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Unpadded base64url, the only form that URL encoders leave alone.
pub fn to_base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64URL.encode(bytes)
}

/// Reads either base64 alphabet, padded or not: issuers have shipped all four forms.
pub fn from_base64(text: &str) -> Option<Vec<u8>> {
    BASE64URL.decode(text).or_else(|_| BASE64URL.decode(text.replace('+', "-").replace('/', "_"))).ok()
}

/// As `hex::encode`, which works a character at a time.
pub(crate) fn to_hex(bytes: &[u8]) -> String {
    let mut digits = vec![0; 2 * bytes.len()];
    hex::encode_to_slice(bytes, &mut digits).ok().and_then(|()| String::from_utf8(digits).ok()).unwrap_or_default()
}

/// As `String::from_utf8_lossy`, which is slow to see that nothing is wrong.
pub(crate) fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

pub(crate) fn json_string(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}

/// RFC 3339 in UTC, with a fraction only where there is one.
pub fn timestamp(unix_ms: i64) -> String {
    let Some(exact) = exact_timestamp(unix_ms) else { return format!("Unix time {}", unix_ms / 1000) };
    [exact.trim_end_matches('Z').trim_end_matches('0').trim_end_matches('.'), "Z"].concat()
}

/// RFC 3339 in UTC, with milliseconds. `None` outside the years that have four digits.
pub(crate) fn exact_timestamp(unix_ms: i64) -> Option<String> {
    let at = jiff_core::Timestamp::from_millisecond(unix_ms).ok()?.to_datetime(jiff_core::tz::Offset::UTC);
    let (date, time, mut text) = (at.date(), at.time(), String::with_capacity(24));
    let year = Some(date.year()).filter(|&year| year >= 0)?;
    let short = [date.month(), date.day(), time.hour(), time.minute(), time.second()].map(i16::from);
    let fields = [year / 100, year % 100].into_iter().chain(short).chain([time.millisecond() / 10]);
    for (before, field) in ["", "", "-", "-", "T", ":", ":", "."].into_iter().zip(fields) {
        text.push_str(before);
        text.extend([field / 10, field % 10].map(|digit| char::from(b'0' + digit as u8)));
    }
    text.extend([char::from(b'0' + (time.millisecond() % 10) as u8), 'Z']);
    Some(text)
}

/// A length of time in its two largest units, such as `4 m 12 s`.
pub fn duration(seconds: u64) -> String {
    let (large, large_unit, small, small_unit) = match seconds {
        0..60 => return format!("{seconds} s"),
        60..3600 => (seconds / 60, "m", seconds % 60, "s"),
        3600..86_400 => (seconds / 3600, "h", seconds % 3600 / 60, "m"),
        _ => (seconds / 86_400, "d", seconds % 86_400 / 3600, "h"),
    };
    if small == 0 { format!("{large} {large_unit}") } else { format!("{large} {large_unit} {small} {small_unit}") }
}

/// `4 m 12 s ago` or `in 30 s`.
pub fn relative(unix_ms: i64, now_ms: i64) -> String {
    let apart = duration(unix_ms.abs_diff(now_ms) / 1000);
    if unix_ms <= now_ms { format!("{apart} ago") } else { format!("in {apart}") }
}

/// Someone else's text in backticks: shortened, and with nothing that a terminal would act on.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 160;
    let mut shown = String::from("`");
    for character in text.chars().take(SHOWN) {
        if character.is_control() { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown + if text.chars().nth(SHOWN).is_some() { "…`" } else { "`" }
}

/// Alternatives, quoted and joined with "or".
pub fn one_of<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| quoted(&item.to_string())).collect();
    if items.is_empty() { "nothing".into() } else { items.join(" or ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_show_two_units() {
        let shown = [0, 59, 60, 252, 3600, 3725, 90_000].map(duration);
        assert_eq!(shown, ["0 s", "59 s", "1 m", "4 m 12 s", "1 h", "1 h 2 m", "1 d 1 h"]);
    }

    #[test]
    fn every_base64_form_decodes() {
        for form in ["-_8", "-_8=", "+/8", "+/8="] {
            assert_eq!(from_base64(form), Some(vec![0xfb, 0xff]));
        }
        assert_eq!(from_base64("a b"), None);
    }

    #[test]
    fn quoting_disarms_terminal_escapes() {
        assert_eq!(quoted("a\x1b[2J\n"), "`a\\u{1b}[2J\\n`");
    }

    #[test]
    fn times_are_written_as_jiff_writes_them() {
        for unix_ms in (-40_000..160_000_i64).map(|step| step * 1_500_000_007).chain([0, 10, 100, 60_000]) {
            let theirs = jiff::Timestamp::from_millisecond(unix_ms).unwrap();
            assert_eq!(
                (timestamp(unix_ms), exact_timestamp(unix_ms)),
                (theirs.to_string(), Some(format!("{theirs:.3}")))
            );
        }
    }
}
