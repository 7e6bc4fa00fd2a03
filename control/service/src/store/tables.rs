//! The handle that a read or a write is given.

use rusqlite::{Connection, Params, Row};

use crate::base::{ApiError, ApiResult};

/// The tables, within one transaction.
pub struct Tables<'a>(pub(super) &'a Connection);

impl Tables<'_> {
    /// The number of rows changed.
    pub(super) fn execute(&self, sql: &str, parameters: impl Params) -> ApiResult<usize> {
        Ok(self.0.prepare_cached(sql)?.execute(parameters)?)
    }

    pub(super) fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> ApiResult<Vec<T>> {
        Ok(self.0.prepare_cached(sql)?.query_map(parameters, read)?.collect::<rusqlite::Result<_>>()?)
    }

    /// For a statement that gives one row at most.
    pub(super) fn row<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> ApiResult<Option<T>> {
        Ok(self.rows(sql, parameters, read)?.pop())
    }

    pub(super) fn exists(&self, sql: &str, parameters: impl Params) -> ApiResult<bool> {
        Ok(self.0.prepare_cached(sql)?.exists(parameters)?)
    }
}

impl From<rusqlite::Error> for ApiError {
    fn from(cause: rusqlite::Error) -> Self {
        Self::unavailable(format!("the database failed: {cause}"))
    }
}
