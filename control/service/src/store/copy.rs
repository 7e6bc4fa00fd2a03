//! Copying every table from one database to another, of either engine.

use catgate_control::Result;

use super::database::Database;
use super::schema::PARTS;
use super::tables::Tables;
use super::value::Value;
use crate::base::{ApiError, ApiResult};

impl Database {
    /// Copies one consistent view into a database that holds nothing, in one write, and counts each table's rows.
    pub fn copy_into(&self, target: &Database) -> Result<Vec<(&'static str, u64)>> {
        target.migrate()?;
        Ok(target.write(|to| self.snapshot(|from| to.fill_from(from)))?)
    }
}

impl Tables<'_> {
    /// Keeps out every other write that would give the database its first rows.
    pub(crate) fn lock_for_filling(&self) -> ApiResult<()> {
        self.take_time()?;
        self.lock("schema")
    }

    pub(crate) fn fill_from(&self, from: &Tables) -> ApiResult<Vec<(&'static str, u64)>> {
        self.lock_for_filling()?;
        let tables = || PARTS.iter().flat_map(|part| part.tables.iter().copied());
        for table in tables() {
            if self.exists(&format!("SELECT 1 FROM {table} LIMIT 1"), ())? {
                return Err(ApiError::unavailable(format!("the database is in use: its table `{table}` has rows")));
            }
        }
        tables().map(|table| Ok((table, self.fill_table(from, table)?))).collect()
    }

    fn fill_table(&self, from: &Tables, table: &str) -> ApiResult<u64> {
        let (theirs, mut columns) = (from.columns(table)?, self.columns(table)?);
        columns.retain(|(name, _)| theirs.iter().any(|(their_name, _)| their_name == name));
        let names = columns.iter().map(|(name, _)| format!(r#""{name}""#)).collect::<Vec<_>>().join(", ");
        let (places, overriding) = (vec!["?"; columns.len()].join(", "), self.either("", "OVERRIDING SYSTEM VALUE"));
        let (insert, mut count) = (format!("INSERT INTO {table} ({names}) {overriding} VALUES ({places})"), 0);
        if !columns.is_empty() {
            from.each(&format!("SELECT {names} FROM {table}"), (), |row| {
                let values = row.0.iter().zip(&columns).map(|(value, (_, kind))| converted(value, kind));
                count += 1;
                self.run(&insert, values.collect::<Vec<_>>()).map(|()| true)
            })?;
        }
        if self.is_shared() {
            for (name, _) in columns.iter().filter(|(_, kind)| kind == "bigint") {
                // With no sequence behind the column, it does nothing.
                self.script(&format!(
                    r#"SELECT setval(name, (SELECT max("{name}") FROM {table}))
                       FROM pg_get_serial_sequence('{table}', '{name}') name WHERE name IS NOT NULL"#
                ))?;
            }
            self.script(&format!("ANALYZE {table}"))?;
        }
        Ok(count)
    }
}

/// SQLite has columns that take any type, and nulls of none.
fn converted(value: &Value, kind: &str) -> Value {
    match (kind, value) {
        ("bigint", value) if value.is_null() => Value::Integer(None),
        ("bytea", Value::Text(text)) => Value::of(text.as_ref().map(String::as_bytes)),
        ("bytea", Value::Integer(number)) => Value::Bytes(number.map(|number| number.to_string().into())),
        _ => value.clone(),
    }
}
