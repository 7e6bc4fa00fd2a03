//! The device that each playback session is bound to, and the offline leases that devices hold.

use serde::Serialize;

use super::tables::Tables;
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
    fn read(row: &rusqlite::Row) -> rusqlite::Result<Self> {
        let (id, _, title, device, expires, plays, played): (_, String, _, _, _, _, _) = row.try_into()?;
        Ok(Self { id, title, expires, plays, played, device })
    }
}

impl Tables<'_> {
    /// When the playback session was bound to this device, which may be now. `None` if it is bound to another.
    pub(crate) fn bind_device(&self, session: &str, device: [u8; 32], now: i64) -> ApiResult<Option<i64>> {
        let sql = "INSERT INTO devices VALUES (?1, ?2, ?3, ?3)
                   ON CONFLICT DO UPDATE SET seen = ?3 WHERE device_key = ?2 RETURNING bound";
        self.row(sql, (session, device, now), |row| row.get(0))
    }

    pub(crate) fn forget_devices(&self, unseen_since: i64) -> ApiResult<()> {
        self.execute("DELETE FROM devices WHERE seen < ?", [unseen_since]).map(drop)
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
        self.execute("INSERT OR REPLACE INTO leases VALUES (?, ?, ?, ?, ?, ?, ?)", row).map(drop)
    }

    /// Records the app's count of plays, which can only rise.
    pub(crate) fn count_plays(&self, id: &str, account: &str, device: [u8; 32], played: u32) -> ApiResult<()> {
        let sql = "UPDATE leases SET played = max(played, ?) WHERE id = ? AND account = ? AND device_key = ?";
        self.execute(sql, (played, id, account, device)).map(drop)
    }
}
