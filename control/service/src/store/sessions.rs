//! Playback sessions, and the pseudonyms that their tokens bear.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::tables::Tables;
use super::value::Row;
use crate::base::{ApiError, ApiResult};

const SESSIONS: &str = "SELECT id, account, title, opened, terms, last_ms, earlier_ms FROM sessions";

#[derive(Clone, Debug)]
pub struct Session {
    pub id: String,
    pub account: String,
    pub title: String,
    /// Unix seconds.
    pub opened: i64,
    pub(crate) terms: Terms,
    /// When its last two tokens were issued.
    pub(crate) last_ms: i64,
    pub(crate) earlier_ms: Option<i64>,
}

/// Stored with each playback session, so a new member needs a default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Terms {
    pub paths: Vec<String>,
    /// Seconds.
    pub lifetime: i64,
    pub cdn: Vec<String>,
    pub user_agents: Vec<String>,
    pub networks: Vec<String>,
    pub max_height: Option<u32>,
    pub market: Option<String>,
    pub is_jws: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub countries: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_never_renewed: bool,
    /// The mint's own limits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_streams: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_devices: Option<u32>,
    /// It has a row in `streams`, which every later token must bring up to date, even if no limit applies by then.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_counted: bool,
    /// Until it is counted: the Unix seconds until which an earlier token plays, where that outlives the last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outlived_until: Option<i64>,
}

impl Session {
    /// What its tokens cover.
    pub fn paths(&self) -> &[String] {
        &self.terms.paths
    }

    fn read(row: &Row) -> ApiResult<Self> {
        Ok(Self {
            id: row.get(0)?,
            account: row.get(1)?,
            title: row.get(2)?,
            opened: row.get(3)?,
            terms: serde_json::from_str(&row.get::<String>(4)?).map_err(ApiError::unavailable)?,
            last_ms: row.get(5)?,
            earlier_ms: row.get(6)?,
        })
    }
}

impl Tables<'_> {
    pub(crate) fn session(&self, id: &str) -> ApiResult<Option<Session>> {
        self.row(&format!("{SESSIONS} WHERE id = ?"), [id], Session::read)
    }

    pub(crate) fn each_session(&self, mut each: impl FnMut(Session) -> ApiResult<()>) -> ApiResult<()> {
        self.each(SESSIONS, (), |row| each(Session::read(row)?).map(|()| true))
    }

    pub(crate) fn open_session(
        &self,
        id: &str,
        account: &str,
        title: &str,
        terms: &Terms,
        now_ms: i64,
    ) -> ApiResult<()> {
        let row = (id, account, title, now_ms / 1000, json!(terms).to_string(), now_ms);
        self.run("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, NULL)", row)
    }

    pub(crate) fn continue_session(&self, id: &str, terms: &Terms, now_ms: i64) -> ApiResult<()> {
        let sql = "UPDATE sessions SET terms = ?, earlier_ms = last_ms, last_ms = ? WHERE id = ?";
        self.run(sql, (json!(terms).to_string(), now_ms, id))
    }

    /// When the `nth` newest of the account's playback sessions was opened, if that was in the last `period` seconds.
    pub(crate) fn nth_opening(
        &self,
        account: &str,
        title: Option<&String>,
        nth: u32,
        period: i64,
        now: i64,
    ) -> ApiResult<Option<i64>> {
        let sql = "SELECT opened FROM sessions WHERE account = ?1 AND opened > ?2 - ?3 AND opened <= ?2 + 60
                   AND (?4 IS NULL OR lower(title) = ?4) ORDER BY opened DESC LIMIT 1 OFFSET ?5 - 1";
        self.row(sql, (account, now, period, title.map(|title| title.to_ascii_lowercase()), nth), |row| row.get(0))
    }

    /// The Unix seconds of the account's newest token.
    pub(crate) fn last_issued(&self, account: &str) -> ApiResult<Option<i64>> {
        let sql = "SELECT max(last_ms) / 1000 FROM sessions WHERE account = ?";
        Ok(self.row(sql, [account], |row| row.get(0))?.flatten())
    }

    pub(crate) fn add_pseudonyms(&self, acct: &str, mark: &str, account: &str, title: &str) -> ApiResult<()> {
        let sql = "INSERT INTO pseudonyms VALUES (?1, ?3, NULL), (?2, ?3, ?4) ON CONFLICT DO NOTHING";
        self.run(sql, (acct, mark, account, title))
    }

    /// The account that an id stands for, and the title of a playback session or a mark.
    pub(crate) fn account_of(&self, id: &str) -> ApiResult<Option<(String, Option<String>)>> {
        // Our own ids first, so that nobody can take the blame from another by choosing an account's name.
        let sql = "SELECT account, title FROM sessions WHERE id = ?1
                   UNION ALL SELECT account, title FROM pseudonyms WHERE id = ?1
                   UNION ALL SELECT account, NULL FROM sessions WHERE account = ?1 LIMIT 1";
        self.row(sql, [id], |row| Ok((row.get(0)?, row.get(1)?)))
    }
}
