//! Times and durations as people type them. Times are Unix seconds.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Error, Result};

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;

/// The year 5138 in seconds, and 1973 in milliseconds.
const TOO_LATE: i64 = 100_000_000_000;

pub fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs().cast_signed())
}

/// Unix seconds, or RFC 3339.
pub fn parse_time(text: &str) -> Result<i64> {
    let text = text.trim();
    let seconds = text.parse().ok().or_else(|| text.parse::<jiff::Timestamp>().ok().map(|time| time.as_second()));
    plausible(seconds.ok_or_else(|| {
        Error::new(format!("`{text}` is neither Unix seconds nor a time such as 2026-02-01T12:00:00Z"))
    })?)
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
    fn milliseconds_are_caught() {
        assert_eq!(parse_time("2026-02-01T01:00:00+01:00").unwrap(), 1_769_904_000);
        assert!(parse_time("1769904000000").unwrap_err().to_string().contains("in seconds it is 1769904000"));
    }
}
