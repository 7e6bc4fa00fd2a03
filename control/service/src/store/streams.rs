//! The streams that count towards a limit.

use serde::{Deserialize, Serialize};

use super::tables::Tables;
use super::value::Row;
use crate::base::{ApiError, ApiResult};

const ROWS: &str =
    "SELECT session, code, title, product, device, device_name, started_ms, held_until, ended, why, ended_by
                    FROM streams";

/// `streams.sql` explains the fields.
#[derive(Clone, Debug)]
pub struct Stream {
    pub session: String,
    pub code: String,
    pub title: String,
    pub product: Option<String>,
    pub device: Option<String>,
    pub device_name: Option<String>,
    pub started_ms: i64,
    pub held_until: i64,
    pub end: Option<End>,
}

#[derive(Clone, Debug)]
pub struct End {
    /// Unix seconds.
    pub at: i64,
    pub why: Why,
    pub by: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Why {
    Stopped,
    Replaced,
    TakenOver,
    Evicted,
    DeviceRemoved,
}

impl Why {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stopped => "stopped",
            Self::Replaced => "replaced",
            Self::TakenOver => "taken_over",
            Self::Evicted => "evicted",
            Self::DeviceRemoved => "device_removed",
        }
    }
}

impl Stream {
    pub fn holds_slot(&self, now: i64) -> bool {
        self.end.is_none() && self.held_until > now
    }

    fn read(row: &Row) -> ApiResult<Self> {
        let why = row.get::<Option<String>>(9)?.map(|why| serde_json::from_value::<Why>(why.into()));
        let (why, by) = (why.transpose().map_err(ApiError::unavailable)?, row.get(10)?);
        Ok(Self {
            session: row.get(0)?,
            code: row.get(1)?,
            title: row.get(2)?,
            product: row.get(3)?,
            device: row.get(4)?,
            device_name: row.get(5)?,
            started_ms: row.get(6)?,
            held_until: row.get(7)?,
            end: row.get::<Option<i64>>(8)?.zip(why).map(|(at, why)| End { at, why, by }),
        })
    }
}

impl Tables<'_> {
    pub(crate) fn stream(&self, session: &str) -> ApiResult<Option<Stream>> {
        self.row(&format!("{ROWS} WHERE session = ?"), [session], Stream::read)
    }

    /// The account's that were held after `since`, and that of `session` whatever its age. The oldest come first.
    pub(crate) fn streams_of(&self, account: &str, since: i64, session: Option<&str>) -> ApiResult<Vec<Stream>> {
        let sql = format!("{ROWS} WHERE account = ? AND held_until > ? OR session = ? ORDER BY started_ms, session");
        self.rows(&sql, (account, since, session), Stream::read)
    }

    /// Adds a stream that has not ended, or brings it up to date.
    pub(crate) fn hold_stream(&self, account: &str, stream: &Stream) -> ApiResult<()> {
        let Stream { session, code, title, product, device, device_name, started_ms, held_until, .. } = stream;
        self.run(
            "INSERT INTO streams VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, NULL, NULL, NULL, 0)
             ON CONFLICT (session) DO UPDATE
             SET product = ?5, device = ?6, device_name = ?7, started_ms = ?8, held_until = ?9",
            (session, account, code, title, product, device, device_name, started_ms, held_until),
        )
    }

    pub(crate) fn end_stream(&self, session: &str, End { at, why, by }: &End) -> ApiResult<()> {
        let sql = "UPDATE streams SET ended = ?1, why = ?2, ended_by = ?3,
                   to_revoke = CASE WHEN held_until > ?1 THEN 1 ELSE 0 END WHERE session = ?4";
        self.run(sql, (at, why.name(), by, session))
    }

    pub(crate) fn streams_to_revoke(&self, most: u32) -> ApiResult<Vec<Stream>> {
        self.rows(&format!("{ROWS} WHERE to_revoke = 1 ORDER BY session LIMIT ?"), [most], Stream::read)
    }

    pub(crate) fn note_stream_revoked(&self, session: &str) -> ApiResult<()> {
        self.run("UPDATE streams SET to_revoke = 0 WHERE session = ?", [session])
    }

    /// Whether [`Self::forget_streams`] has anything to do.
    pub(crate) fn has_old_streams(&self, held_before: i64, seen_before: i64) -> ApiResult<bool> {
        let sql = "SELECT 1 FROM streams WHERE held_until < ?
                   UNION ALL SELECT 1 FROM account_devices WHERE seen < ? LIMIT 1";
        self.exists(sql, (held_before, seen_before))
    }

    /// Deletes up to `most` streams, and as many devices.
    pub(crate) fn forget_streams(&self, held_before: i64, seen_before: i64, most: u32) -> ApiResult<()> {
        // Each test is made twice, since another replica may bring a row back into use meanwhile.
        let streams = "DELETE FROM streams WHERE held_until < ?1
                       AND session IN (SELECT session FROM streams WHERE held_until < ?1 LIMIT ?2)";
        let devices = "DELETE FROM account_devices WHERE seen < ?1
                       AND code IN (SELECT code FROM account_devices WHERE seen < ?1 LIMIT ?2)";
        self.run(streams, (held_before, most))?;
        self.run(devices, (seen_before, most))
    }
}
