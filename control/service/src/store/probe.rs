//! A write that leaves nothing behind, to learn whether a mint's would succeed.

use catgate_control::random;

use super::tables::Tables;
use crate::base::ApiResult;

impl Tables<'_> {
    /// Its row has a name of its own, so that no replica waits for another's probe.
    pub(crate) fn probe(&self) -> ApiResult<()> {
        let name = format!("probe {}", hex::encode(random::<8>()?));
        self.set_state(&name, &[])?;
        self.run("DELETE FROM service_state WHERE name = ?", [&name])?;
        // PostgreSQL's locks are on single tables.
        self.run("DELETE FROM sessions WHERE id = ?", [&name])
    }
}
