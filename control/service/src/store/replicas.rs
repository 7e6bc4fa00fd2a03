//! What each running replica says of itself. Only PostgreSQL runs these statements.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::tables::Tables;
use crate::base::ApiResult;

/// Seconds of silence after which a replica is taken to have stopped.
const SILENT_FOR: i64 = 15;

/// Stored, and read by other releases, so a new member needs a default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Replica {
    /// Its host and process.
    pub name: String,
    /// Unix seconds.
    pub seen: i64,
    pub version: String,
    /// A digest of the policy and the files that it names.
    pub policy: String,
    /// A digest of the flags that replicas must agree on.
    pub settings: String,
    /// Their ids.
    pub master_keys: Vec<String>,
    /// The fingerprint of each credential's file, by its name.
    pub credentials: BTreeMap<String, String>,
}

impl Tables<'_> {
    /// One that has stopped has no connection, and one whose machine is gone falls silent.
    pub fn running_replicas(&self, now: i64) -> ApiResult<Vec<Replica>> {
        let sql = "SELECT report FROM replicas WHERE seen > ? AND process IN (SELECT pid FROM pg_stat_activity) ORDER BY name";
        self.rows(sql, [now - SILENT_FOR], |row| Ok(serde_json::from_str(&row.get::<String>(0)?).unwrap_or_default()))
    }

    pub(crate) fn note_replica(&self, replica: &Replica) -> ApiResult<()> {
        let sql = "INSERT INTO replicas VALUES (?1, ?2, pg_backend_pid(), ?3)
                   ON CONFLICT (name) DO UPDATE SET seen = ?2, process = excluded.process, report = ?3";
        self.run(sql, (&replica.name, replica.seen, json!(replica).to_string()))?;
        self.sweep("DELETE FROM replicas WHERE seen < ?", replica.seen - 10 * SILENT_FOR)
    }
}
