//! Times, in milliseconds.

/// 2026-02-01, in Unix milliseconds.
pub(crate) const MIDNIGHT: i64 = 1_769_904_000_000;
pub(crate) const SECOND: i64 = 1000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const DAY: i64 = 24 * 60 * MINUTE;
