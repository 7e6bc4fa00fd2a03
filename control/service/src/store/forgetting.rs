//! Deleting what is known of viewers. Tables are found by their columns, so that a new one is covered from the start.

use std::collections::BTreeMap;

use catgate_control::revocation::Change;

use super::schema::PARTS;
use super::tables::Tables;
use crate::base::ApiResult;

/// As in the index `sessions_with_networks`.
const HAS_NETWORKS: &str = r#"terms LIKE '%"networks":["%'"#;

/// Rows deleted, by table.
pub type Deleted = BTreeMap<String, usize>;

impl Tables<'_> {
    /// A test against one parameter, which [`Self::list`] makes.
    pub(super) fn in_list(&self) -> &'static str {
        self.either(
            "IN (SELECT value FROM json_each(?))",
            "= ANY (ARRAY(SELECT json_array_elements_text(CAST(? AS json))))",
        )
    }

    pub(super) fn list(values: &[String]) -> String {
        serde_json::json!(values).to_string()
    }

    fn tables_with(&self, column: &str) -> ApiResult<Vec<&'static str>> {
        let mut tables = Vec::new();
        for table in PARTS.iter().flat_map(|part| part.tables) {
            tables.extend(self.columns(table)?.iter().any(|(name, _)| name == column).then_some(*table));
        }
        Ok(tables)
    }

    pub(crate) fn sessions_of(&self, account: &str) -> ApiResult<Vec<String>> {
        self.rows("SELECT id FROM sessions WHERE account = ?", [account], |row| row.get(0))
    }

    /// Every row that has the account, or one of its playback sessions.
    pub(crate) fn delete_account(&self, account: &str) -> ApiResult<Deleted> {
        let mut deleted = self.delete_rows_of_sessions(&self.sessions_of(account)?)?;
        for table in self.tables_with("account")? {
            let count = self.execute(&format!("DELETE FROM {table} WHERE account = ?"), [account])?;
            *deleted.entry(table.into()).or_default() += count;
        }
        deleted.retain(|_, count| *count > 0);
        Ok(deleted)
    }

    /// Up to `most` playback sessions whose last token was issued before `before`, each with its account and title.
    pub(crate) fn sessions_before(&self, before: i64, most: u32) -> ApiResult<Vec<[String; 3]>> {
        let sql = "SELECT id, account, title FROM sessions WHERE opened < ?1 AND last_ms < ?1 * 1000 ORDER BY opened LIMIT ?2";
        self.rows(sql, (before, most), |row| Ok([row.get(0)?, row.get(1)?, row.get(2)?]))
    }

    /// With all that is theirs, and those of `pseudonyms` that no other playback session bears.
    pub(crate) fn delete_sessions(&self, ids: &[String], pseudonyms: &[String]) -> ApiResult<()> {
        self.delete_rows_of_sessions(ids)?;
        self.run(&format!("DELETE FROM sessions WHERE id {}", self.in_list()), [Self::list(ids)])?;
        let sql = format!(
            "DELETE FROM pseudonyms WHERE id {} AND NOT EXISTS (SELECT 1 FROM sessions s WHERE s.account = pseudonyms.account
             AND (pseudonyms.title IS NULL OR lower(s.title) = lower(pseudonyms.title)))",
            self.in_list()
        );
        self.run(&sql, [Self::list(pseudonyms)])
    }

    /// Takes the networks out of up to `most` playback sessions that ended before `before`, and says how many.
    pub(crate) fn forget_networks(&self, before: i64, most: u32) -> ApiResult<usize> {
        let terms = self.either(
            "json_set(terms, '$.networks', json('[]'))",
            r#"regexp_replace(terms, '"networks":\[[^]]*\]', '"networks":[]')"#,
        );
        let due =
            format!("SELECT id FROM sessions WHERE {HAS_NETWORKS} AND opened < ?1 AND last_ms < ?1 * 1000 LIMIT ?2");
        self.execute(&format!("UPDATE sessions SET terms = {terms} WHERE id IN ({due})"), (before, most))
    }

    /// Up to `most` accounts with a lease or a subscription that ended before `before`. It reads both tables whole.
    pub(crate) fn accounts_with_ended_terms(&self, before: i64, most: u32) -> ApiResult<Vec<String>> {
        let sql = "SELECT account FROM leases WHERE expires < ?1
                   UNION ALL SELECT account FROM subscriptions WHERE coalesce(window_ends, valid_until) < ?1 LIMIT ?2";
        self.rows(sql, (before, most), |row| row.get(0))
    }

    pub(crate) fn delete_ended_terms(&self, accounts: &[String], before: i64) -> ApiResult<()> {
        [("leases", "expires"), ("subscriptions", "coalesce(window_ends, valid_until)")].iter().try_for_each(
            |(table, end)| {
                let sql = format!("DELETE FROM {table} WHERE account {} AND {end} < ?", self.in_list());
                self.run(&sql, (Self::list(accounts), before))
            },
        )
    }

    /// The bookmark of the journal has a copy of its last change.
    pub(crate) fn forget_bookmarked(&self, is_theirs: impl Fn(&Change) -> bool, since: i64) -> ApiResult<()> {
        self.lock("copying the journal")?;
        let mut copied = self.journal_copied()?;
        let Some(last) = copied.last.as_mut().filter(|last| is_theirs(last)) else { return Ok(()) };
        last.note = None;
        // The bookmark works without it, and the journal has dropped it too.
        copied.last = copied.last.filter(|last| !last.scope.has_lapsed(since));
        self.set_journal_copied(&copied)
    }

    fn delete_rows_of_sessions(&self, ids: &[String]) -> ApiResult<Deleted> {
        let delete = |table: &str| {
            let count =
                self.execute(&format!("DELETE FROM {table} WHERE session {}", self.in_list()), [Self::list(ids)])?;
            Ok((table.to_owned(), count))
        };
        self.tables_with("session")?.into_iter().map(delete).collect()
    }
}
