//! How often a playback session gets a token, and an account a playback session. Both are checked inside the write.

use axum::http::StatusCode;
use catgate_control::time::HOUR;
use rusqlite::{Connection, OptionalExtension};

use super::Playback;
use crate::accounts::Session;
use crate::{ApiError, ApiResult, Settings};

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

pub(super) fn check_opening(db: &Connection, playback: &Playback, settings: &Settings, now: i64) -> ApiResult<()> {
    let mut last_allowed = db.prepare_cached(
        "SELECT opened FROM sessions WHERE account = ?1 AND opened > ?2 - ?3 AND opened <= ?2 + 60
         AND (?4 IS NULL OR title = ?4 COLLATE NOCASE) ORDER BY opened DESC LIMIT 1 OFFSET ?5 - 1",
    )?;
    let limits = [
        (None, settings.sessions_per_account, ""),
        (Some(&playback.title), settings.sessions_per_title, " for a title"),
    ];
    for (title, most, scope) in limits {
        let opened = last_allowed.query_row((&playback.account, now, HOUR, title, most), |row| row.get::<_, i64>(0));
        if let Some(opened) = opened.optional()? {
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
