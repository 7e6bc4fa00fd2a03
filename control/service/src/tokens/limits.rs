//! How often a playback session gets a token, and an account a playback session. Both are checked inside the write.

use axum::http::StatusCode;
use catgate_control::time::HOUR;

use super::playback::Playback;
use crate::base::{ApiError, ApiResult, Settings};
use crate::store::{Session, Tables};

const MINUTE_MS: i64 = 60_000;

/// Two tokens in any minute.
pub(super) fn check_pace(session: &Session, now_ms: i64) -> ApiResult<()> {
    // A clock that was set back must not lock viewers out for longer.
    match session.earlier_ms.map(|earlier| now_ms - earlier) {
        Some(since @ 0..MINUTE_MS) => Err(too_many(
            "too_many_requests",
            "a playback session gets two tokens a minute".into(),
            (MINUTE_MS - since + 999) / 1000,
        )),
        _ => Ok(()),
    }
}

/// `spared` of the title's playback sessions do not count.
pub(super) fn check_opening(
    db: &Tables,
    playback: &Playback,
    settings: &Settings,
    spared: impl FnOnce() -> ApiResult<u32>,
    now: i64,
) -> ApiResult<()> {
    // Most accounts are near neither limit, which one statement shows.
    let lower = settings.sessions_per_account.min(settings.sessions_per_title);
    if db.nth_opening(&playback.account, None, lower, HOUR, now)?.is_none() {
        return Ok(());
    }
    let limits = [
        (None, settings.sessions_per_account, 0, ""),
        (Some(&playback.title), settings.sessions_per_title, spared()?, " for a title"),
    ];
    for (title, most, spared, scope) in limits {
        if let Some(opened) = db.nth_opening(&playback.account, title, most.saturating_add(spared), HOUR, now)? {
            let message =
                format!("an account may open {most} playback sessions an hour{scope}: go on with one as `session`");
            return Err(too_many("too_many_sessions", message, opened + HOUR - now));
        }
    }
    Ok(())
}

fn too_many(code: &str, message: String, seconds: i64) -> ApiError {
    ApiError::new(StatusCode::TOO_MANY_REQUESTS, code, message).with("retry_after", seconds)
}
