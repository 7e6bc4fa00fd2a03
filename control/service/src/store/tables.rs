//! The handle that a read or a write is given.
//!
//! A statement is one text for both engines, with `?` or `?1` for its parameters.

use std::sync::OnceLock;

use sha2::{Digest, Sha256};

use super::engine::Statements;
use super::value::{Params, Row};
use crate::base::ApiResult;

pub struct Tables<'a> {
    pub(super) engine: &'a dyn Statements,
    /// It never changes, so it is read once.
    pub(super) pseudonym_key: &'a OnceLock<Vec<u8>>,
}

impl Tables<'_> {
    /// For a statement whose outcome is not needed. On PostgreSQL it goes out with the next, which reports its failure.
    pub(super) fn run(&self, sql: &str, parameters: impl Params) -> ApiResult<()> {
        self.engine.run(sql, parameters.values())
    }

    /// The number of rows changed.
    pub(super) fn execute(&self, sql: &str, parameters: impl Params) -> ApiResult<usize> {
        self.engine.execute(sql, parameters.values())
    }

    pub(super) fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> ApiResult<T>,
    ) -> ApiResult<Vec<T>> {
        self.engine.rows(sql, parameters.values())?.iter().map(read).collect()
    }

    /// For a statement that gives one row at most.
    pub(super) fn row<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row) -> ApiResult<T>,
    ) -> ApiResult<Option<T>> {
        Ok(self.rows(sql, parameters, read)?.pop())
    }

    pub(super) fn exists(&self, sql: &str, parameters: impl Params) -> ApiResult<bool> {
        Ok(!self.engine.rows(sql, parameters.values())?.is_empty())
    }

    /// Gives `each` any number of rows, for as long as it answers true. It may run statements of its own.
    pub(super) fn each(
        &self,
        sql: &str,
        parameters: impl Params,
        mut each: impl FnMut(&Row) -> ApiResult<bool>,
    ) -> ApiResult<()> {
        self.engine.each(sql, parameters.values(), &mut each)
    }

    /// Any number of statements, with no parameters.
    pub(super) fn script(&self, sql: &str) -> ApiResult<()> {
        self.engine.script(sql)
    }

    pub(super) fn either<T>(&self, sqlite: T, postgres: T) -> T {
        if self.is_shared() { postgres } else { sqlite }
    }

    /// Whether other replicas may be using the same tables.
    pub(crate) fn is_shared(&self) -> bool {
        self.engine.is_shared()
    }

    /// Lifts the time limits until this transaction ends, for work that grows with the data.
    pub(crate) fn take_time(&self) -> ApiResult<()> {
        self.engine.take_time()
    }

    /// Waits for every other write that holds `name`, and holds it until this one ends. SQLite has one writer anyway.
    pub(crate) fn lock(&self, name: &str) -> ApiResult<()> {
        if self.is_shared() { self.run("SELECT pg_advisory_xact_lock(?)", [lock_number(name)]) } else { Ok(()) }
    }

    /// Keeps out [`Self::lock`], and not others of its own kind.
    pub(crate) fn lock_shared(&self, name: &str) -> ApiResult<()> {
        if self.is_shared() { self.run("SELECT pg_advisory_xact_lock_shared(?)", [lock_number(name)]) } else { Ok(()) }
    }

    /// For work that one replica should do, and the others leave. It does not wait.
    pub(crate) fn try_lock(&self, name: &str) -> ApiResult<bool> {
        Ok(!self.is_shared() || self.exists("SELECT 1 WHERE pg_try_advisory_xact_lock(?)", [lock_number(name)])?)
    }

    /// Deletes what is older than `time`, unless another write is at it already.
    pub(super) fn sweep(&self, sql: &str, time: i64) -> ApiResult<()> {
        if self.try_lock(sql)? { self.run(sql, [time]) } else { Ok(()) }
    }

    /// Comes first in a write that reads an account's rows and then acts on them.
    pub(crate) fn lock_account(&self, account: &str) -> ApiResult<()> {
        self.lock(&format!("account {account}"))
    }
}

/// Replicas of different releases must agree on it.
fn lock_number(name: &str) -> i64 {
    Sha256::digest(name).iter().take(8).fold(0, |number, &byte| number << 8 | i64::from(byte))
}
