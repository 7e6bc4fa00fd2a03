//! How long a service keeps things.

use std::path::PathBuf;

use catgate_control::time::DAY;

/// Periods are in seconds. With none, that kind of thing is kept for ever.
#[derive(Clone, Debug)]
pub struct Retention {
    pub sessions: Option<i64>,
    pub addresses: Option<i64>,
    /// How long audit records stay in the database.
    pub archive_after: Option<i64>,
    /// How old an archived record may get.
    pub audit: i64,
    /// For the archived files, in place of the usual one.
    pub folder: Option<PathBuf>,
}

impl Retention {
    /// Never less than that many years of the calendar.
    pub fn years(years: u8) -> i64 {
        (i64::from(years) * 365 + i64::from(years.div_ceil(4))) * DAY
    }
}

impl Default for Retention {
    fn default() -> Self {
        Self { sessions: None, addresses: None, archive_after: None, audit: Self::years(7), folder: None }
    }
}
