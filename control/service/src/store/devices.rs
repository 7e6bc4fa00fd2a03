//! The device that each playback session is bound to, and the offline leases that devices hold.

use serde::Serialize;

use super::tables::Tables;
use super::value::Row;
use crate::base::ApiResult;

#[derive(Serialize)]
pub struct Lease {
    pub id: String,
    pub title: String,
    pub expires: i64,
    pub plays: u32,
    /// The most that the app has reported.
    pub played: u32,
    #[serde(skip)]
    pub device: [u8; 32],
}

impl Lease {
    fn read(row: &Row) -> ApiResult<Self> {
        let (id, title, device) = (row.get(0)?, row.get(2)?, row.get(3)?);
        Ok(Self { id, title, device, expires: row.get(4)?, plays: row.get(5)?, played: row.get(6)? })
    }
}

impl Tables<'_> {
    /// When the playback session was bound to this device, which may be now. `None` if it is bound to another.
    ///
    /// Other writes that bind this playback session wait until this one ends.
    pub(crate) fn bind_device(&self, session: &str, device: [u8; 32], now: i64) -> ApiResult<Option<i64>> {
        let sql = "INSERT INTO devices VALUES (?1, ?2, ?3, ?3)
                   ON CONFLICT (session) DO UPDATE SET seen = ?3 WHERE devices.device_key = ?2 RETURNING bound";
        self.row(sql, (session, device, now), |row| row.get(0))
    }

    pub(crate) fn forget_devices(&self, unseen_since: i64) -> ApiResult<()> {
        self.sweep("DELETE FROM devices WHERE seen < ?", unseen_since)
    }

    pub(crate) fn lease(&self, id: &str, account: &str, title: &str) -> ApiResult<Option<Lease>> {
        self.row("SELECT * FROM leases WHERE id = ? AND account = ? AND title = ?", (id, account, title), Lease::read)
    }

    pub(crate) fn running_leases(&self, account: &str, title: &str, now: i64) -> ApiResult<Vec<Lease>> {
        let sql = "SELECT * FROM leases WHERE account = ? AND title = ? AND expires > ?";
        self.rows(sql, (account, title, now), Lease::read)
    }

    pub(crate) fn title_of_lease(&self, id: &str) -> ApiResult<Option<String>> {
        self.row("SELECT title FROM leases WHERE id = ?", [id], |row| row.get(0))
    }

    /// It replaces any that the device has on the title.
    pub(crate) fn set_lease(&self, account: &str, lease: &Lease) -> ApiResult<()> {
        let Lease { id, title, expires, plays, played, device } = lease;
        let row = (id, account, title, device, expires, plays, played);
        let sql = "INSERT INTO leases VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (account, title, device_key)
                   DO UPDATE SET id = ?1, expires = ?5, plays = ?6, played = ?7";
        self.run(sql, row)
    }

    /// Records the app's count of plays, which can only rise.
    pub(crate) fn count_plays(&self, id: &str, account: &str, device: [u8; 32], played: u32) -> ApiResult<()> {
        let sql = "UPDATE leases SET played = ?1 WHERE id = ?2 AND account = ?3 AND device_key = ?4 AND played < ?1";
        self.lock_account(account)?;
        self.run(sql, (played, id, account, device))
    }
}
