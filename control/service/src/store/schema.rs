//! The parts of the schema, and bringing a database up to date with them.

use std::collections::BTreeMap;

use catgate_control::{Error, Result};

use super::database::Database;
use super::tables::Tables;
use crate::base::{ApiError, ApiResult};

/// Every part, each after those that it refers to. A move and a backup copy the tables that these name.
pub const PARTS: &[Schema] = &[
    Schema {
        part: "service",
        tables: &["service_state", "sessions", "pseudonyms", "signing_keys", "audit"],
        steps: &[Step::Each { sqlite: include_str!("service.sql"), postgres: include_str!("service.postgres.sql") }],
    },
    Schema {
        part: "content",
        tables: &["content_keys", "products", "product_titles", "subscriptions", "devices", "epoch_keys", "leases"],
        steps: &[
            Step::Common(include_str!("content.sql")),
            Step::Common("ALTER TABLE products ADD COLUMN max_streams INTEGER"),
        ],
    },
    Schema {
        part: "streams",
        tables: &["streams", "account_devices"],
        steps: &[Step::Common(include_str!("streams.sql"))],
    },
    Schema {
        part: "shared",
        tables: &["documents", "revocations", "revocation_sweeps", "replicas"],
        steps: &[Step::Common(include_str!("shared.sql"))],
    },
    Schema {
        part: "records",
        tables: &["audit_pending", "audit_keys", "audit_files", "audit_marks", "audit_revocations"],
        steps: &[
            Step::Common(include_str!("records.sql")),
            Step::Each { sqlite: include_str!("records.sqlite.sql"), postgres: include_str!("records.postgres.sql") },
        ],
    },
];

pub struct Schema {
    pub part: &'static str,
    /// Each after those that it refers to.
    pub tables: &'static [&'static str],
    /// The part's version is the number of steps run, so only ever append to them.
    pub steps: &'static [Step],
}

pub enum Step {
    /// Written for SQLite. PostgreSQL gets its own names for the types, and sorts text by its bytes as SQLite does.
    Common(&'static str),
    Each {
        sqlite: &'static str,
        postgres: &'static str,
    },
}

const TRANSLATIONS: [(&str, &str); 6] = [
    (" INTEGER", " BIGINT"),
    (" BLOB", " BYTEA"),
    (" TEXT", r#" TEXT COLLATE "C""#),
    (" STRICT,", ""),
    (" STRICT", ""),
    (" WITHOUT ROWID", ""),
];

impl Step {
    fn sql(&self, db: &Tables) -> String {
        match *self {
            Self::Each { sqlite, postgres } => db.either(sqlite, postgres).into(),
            Self::Common(sql) if db.is_shared() => {
                TRANSLATIONS.iter().fold(sql.into(), |sql: String, (ours, theirs)| sql.replace(ours, theirs))
            }
            Self::Common(sql) => sql.into(),
        }
    }
}

impl Database {
    pub(crate) fn has_tables(&self) -> Result<bool> {
        Ok(!self.read(|db| db.columns("service_state"))?.is_empty())
    }

    /// Any number of processes may do this at once. With nothing to do, it writes nothing.
    pub fn migrate(&self) -> Result<()> {
        let migrated = self.read(|db| db.due_steps()).and_then(|due| match due.is_empty() {
            true => Ok(()),
            false => self.write(|db| db.migrate()),
        });
        migrated.map_err(|error| Error::new(format!("cannot open `{}`: {}", self.name(), error.message)))
    }
}

impl Tables<'_> {
    fn migrate(&self) -> ApiResult<()> {
        self.take_time()?;
        self.lock("schema")?;
        let versions = "CREATE TABLE IF NOT EXISTS versions (part TEXT PRIMARY KEY, version INTEGER NOT NULL) STRICT";
        self.script(&Step::Common(versions).sql(self))?;
        for (part, version, step) in self.due_steps()? {
            self.script(&step.sql(self))?;
            let sql = "INSERT INTO versions VALUES (?1, ?2) ON CONFLICT (part) DO UPDATE SET version = ?2";
            self.run(sql, (part, version))?;
        }
        Ok(())
    }

    /// Each with its part, and the version that it leads to.
    fn due_steps(&self) -> ApiResult<Vec<(&'static str, u32, &'static Step)>> {
        let mut found = BTreeMap::<String, u32>::new();
        if !self.columns("versions")?.is_empty() {
            found.extend(self.rows("SELECT part, version FROM versions", (), |row| Ok((row.get(0)?, row.get(1)?)))?);
        }
        let mut due = Vec::new();
        for Schema { part, steps, .. } in PARTS {
            let found = found.get(*part).copied().unwrap_or(0);
            let Some(steps) = steps.get(found as usize..) else {
                return Err(ApiError::unavailable(format!(
                    "its `{part}` tables are version {found}, from a newer catgate, and this one reads up to {}",
                    steps.len()
                )));
            };
            due.extend((found + 1..).zip(steps).map(|(version, step)| (*part, version, step)));
        }
        Ok(due)
    }

    /// The name and type of each column that can be written. A table that is not there has none.
    pub(super) fn columns(&self, table: &str) -> ApiResult<Vec<(String, String)>> {
        let sql = self.either(
            "SELECT name, lower(type) FROM pragma_table_info(?) ORDER BY cid",
            "SELECT attname::text, atttypid::regtype::text FROM pg_attribute
             WHERE attrelid = to_regclass(?) AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum",
        );
        self.rows(sql, [table], |row| Ok((row.get(0)?, row.get(1)?)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_table_is_in_a_part() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::create(&folder.path().join("test.db")).unwrap();
        database.migrate().unwrap();
        let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite_%'";
        let made = database.read(|db| db.rows(sql, (), |row| row.get::<String>(0))).unwrap();
        let listed = PARTS.iter().flat_map(|part| part.tables).chain(&["versions"]).map(ToString::to_string);
        assert_eq!(BTreeSet::from_iter(made), listed.collect());
    }
}
