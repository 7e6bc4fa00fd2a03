//! How many streams and devices an account may have. `docs/reference/stream-limits.md` has the rules.

use super::error::{ApiError, ApiResult};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// For a stream that gets no limit from its mint or its product.
    pub max_streams: Option<u32>,
    pub max_devices: Option<u32>,
    pub at_limit: AtLimit,
    /// The seconds after an eviction in which the account has no other.
    pub cool_down: i64,
}

/// What becomes of a stream that would pass a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AtLimit {
    #[default]
    Refuse,
    EndOldest,
    /// It plays, and is put on record.
    Report,
}

impl Limits {
    /// The highest that any limit can be, which bounds the rows that a mint reads.
    pub const MOST: u32 = 1000;

    pub(crate) fn check(member: &str, limit: Option<u32>) -> ApiResult<()> {
        if limit.is_some_and(|limit| !(1..=Self::MOST).contains(&limit)) {
            let message = format!("`{member}` must be from 1 to {}, or be left out", Self::MOST);
            return Err(ApiError::bad_request(message).with("member", member));
        }
        Ok(())
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_streams: None, max_devices: None, at_limit: AtLimit::default(), cool_down: 300 }
    }
}
