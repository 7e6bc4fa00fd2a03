//! One connection to PostgreSQL.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Statement};

use super::address::{Address, Server};
use super::statements::failed;
use super::wire::{Buffers, Task, Wire};
use crate::base::{ApiError, ApiResult};
use crate::store::value::{Row, Value};

/// A replica that freezes loses its locks after the second limit. Whatever the server's defaults, a commit is durable.
const SETTINGS: &str = "SET statement_timeout = '10s'; SET idle_in_transaction_session_timeout = '15s';
    SET plan_cache_mode = force_generic_plan; SET jit = off; SET max_parallel_workers_per_gather = 0;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
/// For an answer. It is longer than a statement's limit, so it runs out only if the server is gone.
const PATIENCE: Duration = Duration::from_secs(12);
const LONG_PATIENCE: Duration = Duration::from_secs(24 * 3600);
/// No server restarts in less, so a connection that has been idle for less needs no check.
const SURELY_ALIVE: Duration = Duration::from_millis(20);
/// Their answers must fit in the socket's buffer while the statements are still being sent.
const MOST_QUEUED: usize = 128;
const MOST_PREPARED: usize = 512;

pub struct Link {
    client: Arc<Client>,
    wire: Wire,
    prepared: HashMap<String, Statement>,
    /// Statements whose answers have not been waited for, oldest first.
    queued: Vec<Task<()>>,
    /// The first failure since this was last cleared. PostgreSQL refuses the rest of a transaction after one.
    pub fault: Option<ApiError>,
    pub is_broken: bool,
    is_taking_time: bool,
    used: Instant,
}

impl Link {
    /// To the first of the servers that takes writes.
    pub fn open(address: &Address) -> ApiResult<Self> {
        let mut causes = Vec::new();
        for server in &address.servers {
            match Self::to(server, address) {
                Ok(link) => return Ok(link),
                Err(cause) => causes.push(format!("{server}: {}", explain(&*cause))),
            }
        }
        Err(ApiError::unavailable(format!("cannot connect to PostgreSQL at {}", causes.join("; "))))
    }

    fn to(server: &Server, address: &Address) -> Result<Self, Box<dyn std::error::Error>> {
        let mut wire = Wire::new(server.reach(address.connect_timeout())?);
        wire.set_patience(address.connect_timeout())?;
        let tls = MakeTlsConnect::<Buffers>::make_tls_connect(&mut address.tls.clone(), server.name())?;
        let mut login = pin!(address.config.connect_raw(wire.buffers.clone(), tls));
        let (client, driver) = wire.drive(|context| login.as_mut().poll(context))??;
        wire.driver = Some(Box::pin(driver));
        let mut settle = Box::pin(async {
            client.batch_execute(SETTINGS).await?;
            client.query_typed_one("SHOW transaction_read_only", &[]).await?.try_get::<_, String>(0)
        });
        if wire.drive(|context| settle.as_mut().poll(context))?? == "on" {
            return Err("it is a standby, or read-only".into());
        }
        drop(settle);
        wire.set_patience(PATIENCE)?;
        Ok(Self {
            client: Arc::new(client),
            wire,
            prepared: HashMap::new(),
            queued: Vec::new(),
            fault: None,
            is_broken: false,
            is_taking_time: false,
            used: Instant::now(),
        })
    }

    pub fn is_alive(&mut self) -> bool {
        !self.is_broken && (self.used.elapsed() < SURELY_ALIVE || self.wire.is_quiet())
    }

    /// Sends it with the next statement that is waited for.
    pub fn queue(&mut self, sql: &str, values: Vec<Value>) -> ApiResult<()> {
        let (statement, client) = (self.prepare(sql, &values)?, Arc::clone(&self.client));
        self.queued
            .push(Box::pin(async move { client.execute_raw(&statement, values.iter().map(to_sql)).await.map(drop) }));
        if self.queued.len() >= MOST_QUEUED { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> ApiResult<()> {
        self.wait(async { Ok(()) })
    }

    pub fn execute(&mut self, sql: &str, values: &[Value]) -> ApiResult<u64> {
        let (statement, client) = (self.prepare(sql, values)?, Arc::clone(&self.client));
        self.wait(client.execute_raw(&statement, values.iter().map(to_sql)))
    }

    pub fn rows(&mut self, sql: &str, values: &[Value]) -> ApiResult<Vec<Row>> {
        let (statement, client) = (self.prepare(sql, values)?, Arc::clone(&self.client));
        let values: Vec<_> = values.iter().map(to_sql).collect();
        self.wait(client.query(&statement, &values))?.iter().map(read).collect()
    }

    /// For a statement that must not be kept prepared.
    pub fn rows_once(&mut self, sql: &str, values: &[Value]) -> ApiResult<Vec<Row>> {
        check(values)?;
        let (client, sql) = (Arc::clone(&self.client), numbered(sql));
        let values: Vec<_> = values.iter().map(|value| (to_sql(value), type_of(value))).collect();
        self.wait(client.query_typed(&sql, &values))?.iter().map(read).collect()
    }

    pub fn script(&mut self, sql: &str) -> ApiResult<()> {
        let client = Arc::clone(&self.client);
        self.wait(client.batch_execute(sql))
    }

    pub fn set_taking_time(&mut self, is_on: bool) -> ApiResult<()> {
        if std::mem::replace(&mut self.is_taking_time, is_on) == is_on {
            return Ok(());
        }
        self.wire.set_patience(if is_on { LONG_PATIENCE } else { PATIENCE }).map_err(failed)
    }

    /// After this nothing can keep the statement from being sent, so a commit that is queued behind it is safe.
    fn prepare(&mut self, sql: &str, values: &[Value]) -> ApiResult<Statement> {
        check(values)?;
        let fits = |statement: &Statement| statement.params().iter().cloned().eq(values.iter().map(type_of));
        if let Some(statement) = self.prepared.get(sql).filter(|statement| fits(statement)) {
            return Ok(statement.clone());
        }
        let (client, types) = (Arc::clone(&self.client), values.iter().map(type_of).collect::<Vec<_>>());
        let statement = self.wait(client.prepare_typed(&numbered(sql), &types))?;
        if self.prepared.len() >= MOST_PREPARED {
            self.prepared.clear();
        }
        self.prepared.insert(sql.into(), statement.clone());
        Some(statement).filter(fits).ok_or_else(|| failed("a statement lacks a parameter"))
    }

    /// Waits for all that is queued, and then for `last`.
    fn wait<T>(&mut self, last: impl Future<Output = Result<T, tokio_postgres::Error>>) -> ApiResult<T> {
        if self.is_broken {
            return Err(self.fault.clone().unwrap_or_else(|| failed("the connection was lost")));
        }
        let (mut last, mut outcome, mut errors, queued) = (pin!(last), None, Vec::new(), &mut self.queued);
        let driven = self.wire.drive(|context| {
            queued.retain_mut(|task| task.as_mut().poll(context).map(|done| errors.extend(done.err())).is_pending());
            if outcome.is_none()
                && let Poll::Ready(done) = last.as_mut().poll(context)
            {
                outcome = Some(done.map_err(|error| errors.push(error)).ok());
            }
            if outcome.is_some() && queued.is_empty() { Poll::Ready(()) } else { Poll::Pending }
        });
        self.used = Instant::now();
        self.is_broken = driven.is_err() || errors.iter().any(ends_connection);
        let cause = errors.first().map(|error| explain(error)).or(driven.err().map(|error| explain(&error)));
        match (outcome.flatten(), cause) {
            (Some(value), None) => Ok(value),
            (_, cause) => Err(self.fault.insert(failed(cause.unwrap_or_default())).clone()),
        }
    }
}

/// The server is going, or has become a standby, or a migration has changed what a prepared statement gives.
fn ends_connection(error: &tokio_postgres::Error) -> bool {
    error
        .code()
        .is_none_or(|code| ["08", "57P", "25006", "25P03", "0A000"].iter().any(|of| code.code().starts_with(of)))
}

/// The server's own detail is left out, since it can quote a row.
fn explain(error: &(dyn std::error::Error + 'static)) -> String {
    match (error.source(), error.downcast_ref::<tokio_postgres::Error>().and_then(|error| error.as_db_error())) {
        (_, Some(refusal)) => refusal.message().into(),
        (Some(source), _) => format!("{error}: {}", source.to_string().lines().next().unwrap_or_default()),
        (None, _) => error.to_string(),
    }
}

fn check(values: &[Value]) -> ApiResult<()> {
    match values.iter().any(|value| matches!(value, Value::Text(Some(text)) if text.contains('\0'))) {
        true => Err(ApiError::bad_request("text cannot hold the character NUL")),
        false => Ok(()),
    }
}

/// `?` and `?1` as `$1`.
fn numbered(sql: &str) -> String {
    let mut pieces = sql.split('?');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.zip(1..).fold(first, |text, (piece, place)| match piece.starts_with(|next: char| next.is_ascii_digit()) {
        true => format!("{text}${piece}"),
        false => format!("{text}${place}{piece}"),
    })
}

fn type_of(value: &Value) -> Type {
    match value {
        Value::Integer(_) => Type::INT8,
        Value::Text(_) => Type::TEXT,
        Value::Bytes(_) => Type::BYTEA,
    }
}

fn to_sql(value: &Value) -> &(dyn ToSql + Sync) {
    match value {
        Value::Integer(number) => number,
        Value::Text(text) => text,
        Value::Bytes(bytes) => bytes,
    }
}

fn read(row: &tokio_postgres::Row) -> ApiResult<Row> {
    let column = |(index, column): (usize, &tokio_postgres::Column)| match *column.type_() {
        Type::INT8 => row.try_get(index).map(Value::Integer),
        Type::INT4 => row.try_get(index).map(|number: Option<i32>| Value::Integer(number.map(i64::from))),
        Type::BOOL => row.try_get::<_, Option<bool>>(index).map(Value::of),
        Type::BYTEA => row.try_get(index).map(Value::Bytes),
        _ => row.try_get(index).map(Value::Text),
    };
    row.columns()
        .iter()
        .enumerate()
        .map(column)
        .collect::<Result<_, _>>()
        .map(Row)
        .map_err(|error| failed(explain(&error)))
}
