//! A bound on open connections, below that on file descriptors. At the bound, the one that has idled longest goes.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use crate::base::lock;

/// A new connection has at least this long to send its request.
const SPARED_FOR: Duration = Duration::from_millis(250);
const LOOK_AGAIN: Duration = Duration::from_millis(20);
/// For the database, the policy's files and calls to the geo service.
const MOST_RESERVED: usize = 1024;
const MOST_CONNECTIONS: usize = 65_536;

pub struct Connections {
    pub most: usize,
    room: Arc<Semaphore>,
    /// By ticket, and so oldest first.
    idle: Mutex<BTreeMap<u64, (Instant, Arc<Notify>)>>,
    tickets: AtomicU64,
    pub shed: AtomicU64,
}

/// It is idle unless a whole request is being answered, so sending or reading slowly holds no place.
pub struct Connection {
    all: Arc<Connections>,
    ticket: Mutex<Option<u64>>,
    chosen: Arc<Notify>,
    _place: OwnedSemaphorePermit,
}

pub struct Busy(Arc<Connection>);

impl Connections {
    pub fn new() -> Arc<Self> {
        let descriptors = raise_descriptor_limit();
        let most = (descriptors - (descriptors / 2).min(MOST_RESERVED)).min(MOST_CONNECTIONS);
        let room = Arc::new(Semaphore::new(most));
        Arc::new(Self { most, room, idle: Mutex::default(), tickets: AtomicU64::new(0), shed: AtomicU64::new(0) })
    }

    pub fn open(&self) -> usize {
        self.most - self.room.available_permits()
    }

    /// Makes room, if need be, for a connection that has just been accepted.
    pub async fn admit(self: &Arc<Self>) -> Arc<Connection> {
        loop {
            if self.room.available_permits() == 0 {
                self.shed_one();
            }
            if let Ok(Ok(_place)) = tokio::time::timeout(LOOK_AGAIN, Arc::clone(&self.room).acquire_owned()).await {
                let connection =
                    Connection { all: Arc::clone(self), ticket: Mutex::default(), chosen: Arc::default(), _place };
                connection.rest();
                return Arc::new(connection);
            }
        }
    }

    pub fn shed_one(&self) {
        if let Some(oldest) = lock(&self.idle).first_entry().filter(|oldest| oldest.get().0.elapsed() >= SPARED_FOR) {
            oldest.remove().1.notify_one();
        }
    }
}

impl Connection {
    pub fn busy(self: &Arc<Self>) -> Busy {
        self.leave_line();
        Busy(Arc::clone(self))
    }

    /// Returns when it is to be closed. A request that has come since it was chosen saves it.
    pub async fn is_shed(&self) {
        loop {
            self.chosen.notified().await;
            if lock(&self.ticket).is_some_and(|ticket| !lock(&self.all.idle).contains_key(&ticket)) {
                self.all.shed.fetch_add(1, Ordering::Relaxed);
                return;
            }
        }
    }

    fn rest(&self) {
        let ticket = self.all.tickets.fetch_add(1, Ordering::Relaxed);
        lock(&self.all.idle).insert(ticket, (Instant::now(), Arc::clone(&self.chosen)));
        *lock(&self.ticket) = Some(ticket);
    }

    fn leave_line(&self) {
        if let Some(ticket) = lock(&self.ticket).take() {
            lock(&self.all.idle).remove(&ticket);
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.leave_line();
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.rest();
    }
}

/// The usual soft limit of 1,024 is there for programs that call `select`, which this does not.
#[cfg(unix)]
fn raise_descriptor_limit() -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    const WANTED: u64 = (MOST_CONNECTIONS + MOST_RESERVED) as u64;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let (current, allowed) = (current.unwrap_or(WANTED), maximum.unwrap_or(WANTED).min(WANTED));
    let is_raised =
        current < allowed && setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), maximum }).is_ok();
    (if is_raised { allowed } else { current.min(WANTED) }) as usize
}

#[cfg(not(unix))]
fn raise_descriptor_limit() -> usize {
    MOST_CONNECTIONS
}
