//! Times and durations as people type them. Times are Unix seconds.

use std::time::{SystemTime, UNIX_EPOCH};

use catgate_core::text::quoted;

use crate::{Error, Result};

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

/// The year 5138 in seconds, and 1973 in milliseconds.
const TOO_LATE: i64 = 100_000_000_000;
/// March 1973. A smaller number is a year, or a spreadsheet's count of days.
const TOO_EARLY: i64 = 100_000_000;

pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs().cast_signed())
}

/// Unix seconds, RFC 3339, or a date, which stands for the start of that day in UTC.
pub fn parse_time(text: &str) -> Result<i64> {
    let text = text.trim();
    if let Some(midnight) = date(text) {
        return plausible(midnight);
    }
    if let Ok(seconds) = text.parse::<i64>() {
        let dashed = format!("{}-{:02}-{:02}", seconds / 10_000, seconds / 100 % 100, seconds % 100);
        return match date(&dashed) {
            Some(0..) => Err(Error::new(format!("`{text}` looks like a date: write it as {dashed}"))),
            _ => plausible(seconds),
        };
    }
    // Databases export the zone as a word.
    let zoned = text.strip_suffix(" UTC").map_or_else(|| text.to_owned(), |time| format!("{time}Z"));
    match zoned.parse::<jiff::Timestamp>() {
        Ok(time) => plausible(time.as_second()),
        Err(_) if text.parse::<jiff::civil::DateTime>().is_ok() => Err(Error::new(format!(
            "{} has no time zone: add `Z` for UTC, or an offset such as `+01:00`",
            quoted(text)
        ))),
        Err(_) => Err(Error::new(format!(
            "{} is neither Unix seconds nor a time such as 2026-02-01T12:00:00Z or 2026-02-01",
            quoted(text)
        ))),
    }
}

/// As [`parse_time`], for the start of a period, which may have come through a spreadsheet.
pub fn parse_start(text: &str) -> Result<i64> {
    let seconds = parse_time(text)?;
    if matches!(text.trim().parse::<i64>(), Ok(1..TOO_EARLY)) {
        let text = quoted(text.trim());
        return Err(Error::new(format!("{text} is too small for Unix seconds: write a date such as 2027-01-14")));
    }
    Ok(seconds)
}

/// As [`parse_start`], for the end of a period. A date takes in the whole of that day, so it gives the next midnight.
pub fn parse_end(text: &str) -> Result<i64> {
    Ok(parse_start(text)? + if is_date(text) { DAY } else { 0 })
}

/// Whether the text is a date with no time of day.
pub fn is_date(text: &str) -> bool {
    date(text.trim()).is_some()
}

/// The first second of a day that is written as `2026-02-01`.
fn date(text: &str) -> Option<i64> {
    let is_bare = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, _]);
    let day: jiff::civil::Date = text.parse().ok().filter(|_| is_bare)?;
    Some(day.duration_since(jiff::civil::date(1970, 1, 1)).as_secs())
}

pub fn plausible(seconds: i64) -> Result<i64> {
    match seconds {
        0..TOO_LATE => Ok(seconds),
        ..0 => Err(Error::new(format!("{seconds} is before 1970"))),
        _ => Err(Error::new(format!("{seconds} looks like milliseconds; in seconds it is {}", seconds / 1000))),
    }
}

/// Seconds, or a duration such as `5m`, `1h30m` or `7d`. It may be negative.
pub fn parse_duration(text: &str) -> Result<i64> {
    let text = text.trim();
    let with_units = || {
        let span = text.parse::<jiff::Span>().ok()?;
        Some(span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.as_secs())
    };
    let seconds: Option<i64> = text.parse().ok().or_else(with_units);
    (seconds.filter(|seconds| seconds.unsigned_abs() <= u64::from(u32::MAX)))
        .ok_or_else(|| Error::new(format!("`{text}` is not a duration such as 90s, 5m, 2h or 7d")))
}

pub fn show(seconds: i64) -> String {
    catgate_core::text::timestamp(seconds.saturating_mul(1000))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_units() {
        let parsed = ["90", "5m", "1h30m", "7d", "-10s", "2 hours"].map(|text| parse_duration(text).unwrap());
        assert_eq!(parsed, [90, 300, 5400, 7 * DAY, -10, 2 * HOUR]);
        assert!(parse_duration("1 month").is_err());
    }

    #[test]
    fn a_date_is_a_whole_day_in_utc() {
        for text in ["2026-02-01", " 1769904000 ", "2026-02-01 00:00:00 UTC", "2026-01-31t19:00:00.5-05:00"] {
            assert_eq!(parse_time(text).unwrap(), 1_769_904_000, "{text}");
        }
        assert_eq!(["2026-01-31", "2026-02-01T00:00:00Z"].map(|text| parse_end(text).unwrap()), [1_769_904_000; 2]);
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (text, cause) in [
            ("20260201", "write it as 2026-02-01"),
            ("2026-02-01 12:00", "no time zone"),
            ("01/02/2026", "neither"),
            ("2026-02-30", "neither"),
        ] {
            assert!(parse_time(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }

    #[test]
    fn milliseconds_are_caught() {
        assert_eq!(parse_time("2026-02-01T01:00:00+01:00").unwrap(), 1_769_904_000);
        assert!(parse_time("1769904000000").unwrap_err().to_string().contains("in seconds it is 1769904000"));
    }
}
