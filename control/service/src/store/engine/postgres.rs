//! PostgreSQL: a bounded pool of connections, and transactions on them.
//!
//! A thread holds one connection at most. A read or a write that it starts inside another joins that one, so the pool
//! cannot deadlock, and code that knows nothing of the database can take part in a transaction.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use catgate_control::Result;

use super::address::Address;
use super::link::Link;
use super::queue::Queue;
use super::statements::{Statements, failed};
use crate::base::ApiResult;
use crate::store::value::{Row, Value};

/// For a connection from the pool.
const PATIENCE: Duration = Duration::from_secs(5);
const RESERVED: usize = 3;
const ROWS_A_FETCH: usize = 1000;

thread_local! {
    /// The connection that this thread holds, and the address of the pool that it is from.
    static HELD: RefCell<Option<(*const Postgres, Rc<Session>)>> = const { RefCell::new(None) };
}

pub struct Postgres {
    address: Address,
    requests: Queue<Option<Box<Link>>>,
    reserved: Queue<Option<Box<Link>>>,
}

#[derive(Clone, Copy)]
pub enum Lane {
    Requests,
    /// For short work that requests wait for, which must therefore not queue behind them.
    Reserved,
}

pub struct Session {
    link: RefCell<Box<Link>>,
    is_in_transaction: Cell<bool>,
    cursors: Cell<u32>,
    /// How long to wait, once the connection has been given back.
    pub linger: Cell<Duration>,
}

impl Postgres {
    /// It connects to nothing yet.
    pub fn new(url: &str) -> Result<Self> {
        let (address, unopened) = (Address::parse(url)?, |count| Queue::new((0..count).map(|_| None)));
        Ok(Self { requests: unopened(address.pool_size), reserved: unopened(RESERVED), address })
    }

    /// Its URL, with no password.
    pub fn name(&self) -> String {
        self.address.to_string()
    }

    pub fn session<T>(&self, lane: Lane, work: impl FnOnce(&Session) -> ApiResult<T>) -> ApiResult<T> {
        if let Some((_, session)) = HELD.with_borrow(Clone::clone).filter(|(pool, _)| std::ptr::eq(*pool, self)) {
            return work(&session);
        }
        let queue = match lane {
            Lane::Requests => &self.requests,
            Lane::Reserved => &self.reserved,
        };
        let mut turn = queue.wait(PATIENCE).ok_or_else(|| failed("every connection to PostgreSQL is busy"))?;
        let alive = turn.take().and_then(|mut link| link.is_alive().then_some(link));
        let link = RefCell::new(alive.map_or_else(|| Link::open(&self.address).map(Box::new), Ok)?);
        let session =
            Rc::new(Session { link, is_in_transaction: false.into(), cursors: 0.into(), linger: Cell::default() });

        let earlier = Restore(HELD.replace(Some((self, Rc::clone(&session)))));
        let result = work(&session);
        drop(earlier);

        let linger = session.linger.get();
        *turn = Rc::into_inner(session).map(|session| session.link.into_inner()).filter(|link| !link.is_broken);
        drop(turn);
        std::thread::sleep(linger);
        result
    }
}

/// Even after a panic, which so closes the connection.
struct Restore(Option<(*const Postgres, Rc<Session>)>);

impl Drop for Restore {
    fn drop(&mut self) {
        HELD.set(self.0.take());
    }
}

impl Session {
    pub fn write<T>(&self, work: impl FnOnce() -> ApiResult<T>) -> ApiResult<T> {
        let is_inner = self.is_in_transaction.get();
        self.transaction("BEGIN ISOLATION LEVEL READ COMMITTED", work).inspect_err(|error| {
            // Its half-done work cannot be undone alone.
            if is_inner {
                self.link.borrow_mut().fault.get_or_insert_with(|| error.clone());
            }
        })
    }

    pub fn snapshot<T>(&self, work: impl FnOnce() -> ApiResult<T>) -> ApiResult<T> {
        self.transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", work)
    }

    fn transaction<T>(&self, begin: &str, work: impl FnOnce() -> ApiResult<T>) -> ApiResult<T> {
        if self.is_in_transaction.get() {
            return work();
        }
        self.link.borrow_mut().fault = None;
        self.link.borrow_mut().queue(begin, Vec::new())?;
        self.is_in_transaction.set(true);
        let result = work();
        self.is_in_transaction.set(false);

        let mut link = self.link.borrow_mut();
        let result = result.and_then(|value| match link.fault.take() {
            Some(fault) => Err(fault),
            None => link.execute("COMMIT", &[]).map(|_| value),
        });
        if result.is_err() {
            link.is_broken |= link.script("ROLLBACK").is_err();
        }
        link.is_broken |= link.set_taking_time(false).is_err();
        result
    }

    fn fetch(&self, cursor: &str, each: &mut dyn FnMut(&Row) -> ApiResult<bool>) -> ApiResult<()> {
        loop {
            let rows = self.link.borrow_mut().rows_once(&format!("FETCH {ROWS_A_FETCH} FROM {cursor}"), &[])?;
            for row in &rows {
                if !each(row)? {
                    return Ok(());
                }
            }
            if rows.len() < ROWS_A_FETCH {
                return Ok(());
            }
        }
    }
}

impl Statements for Session {
    fn is_shared(&self) -> bool {
        true
    }

    fn run(&self, sql: &str, values: Vec<Value>) -> ApiResult<()> {
        match self.is_in_transaction.get() {
            true => self.link.borrow_mut().queue(sql, values),
            false => self.execute(sql, values).map(drop),
        }
    }

    fn execute(&self, sql: &str, values: Vec<Value>) -> ApiResult<usize> {
        self.link.borrow_mut().execute(sql, &values).map(|count| count as usize)
    }

    fn rows(&self, sql: &str, values: Vec<Value>) -> ApiResult<Vec<Row>> {
        self.link.borrow_mut().rows(sql, &values)
    }

    fn each(&self, sql: &str, values: Vec<Value>, each: &mut dyn FnMut(&Row) -> ApiResult<bool>) -> ApiResult<()> {
        let (cursor, is_alone) =
            (format!("c{}", self.cursors.replace(self.cursors.get() + 1)), !self.is_in_transaction.get());
        self.snapshot(|| {
            if is_alone {
                // Its reader may be a person with a pager.
                self.run("SET LOCAL idle_in_transaction_session_timeout = 0", Vec::new())?;
            }
            self.link.borrow_mut().rows_once(&format!("DECLARE {cursor} NO SCROLL CURSOR FOR {sql}"), &values)?;
            self.fetch(&cursor, each)?;
            self.script(&format!("CLOSE {cursor}"))
        })
    }

    fn script(&self, sql: &str) -> ApiResult<()> {
        self.link.borrow_mut().script(sql)
    }

    fn take_time(&self) -> ApiResult<()> {
        self.script("SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0")?;
        self.link.borrow_mut().set_taking_time(self.is_in_transaction.get())
    }
}
