//! Runs the asynchronous PostgreSQL client on the calling thread, over a blocking socket.
//!
//! The client writes into a buffer, which is sent only once nothing can go on without an answer. So statements that
//! were queued together cost one round trip, and no second thread is woken.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
#[cfg(unix)]
use std::os::unix::net::UnixStream;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::base::lock;

const READ_BYTES: usize = 32 * 1024;

pub type Task<T> = Pin<Box<dyn Future<Output = Result<T, tokio_postgres::Error>> + Send>>;

pub struct Wire {
    socket: Box<dyn Socket>,
    pub buffers: Buffers,
    /// The half of the client that moves messages, once it has logged in.
    pub driver: Option<Task<()>>,
    is_woken: Arc<Flag>,
    chunk: Vec<u8>,
}

impl Wire {
    pub fn new(socket: Box<dyn Socket>) -> Self {
        Self { socket, buffers: Buffers::default(), driver: None, is_woken: Arc::default(), chunk: vec![0; READ_BYTES] }
    }

    /// Calls `poll` until it is ready. After a failure the wire is of no more use.
    pub fn drive<T>(&mut self, mut poll: impl FnMut(&mut Context) -> Poll<T>) -> io::Result<T> {
        let waker = Waker::from(Arc::clone(&self.is_woken));
        let context = &mut Context::from_waker(&waker);
        loop {
            if let Poll::Ready(value) = poll(context) {
                return Ok(value);
            }
            let is_woken = |wire: &Self| wire.is_woken.0.swap(false, Ordering::Relaxed);
            self.move_messages(context)?;
            while !is_woken(self) {
                self.exchange()?;
                if self.driver.is_none() {
                    break;
                }
                self.move_messages(context)?;
            }
        }
    }

    fn move_messages(&mut self, context: &mut Context) -> io::Result<()> {
        let Some(Poll::Ready(outcome)) = self.driver.as_mut().map(|driver| driver.as_mut().poll(context)) else {
            return Ok(());
        };
        self.driver = None;
        Err(outcome.map_or_else(io::Error::other, |()| closed()))
    }

    fn exchange(&mut self) -> io::Result<()> {
        let mut held = lock(&self.buffers.0);
        self.socket.write_all(&held.outgoing)?;
        held.outgoing.clear();
        loop {
            match self.socket.read(&mut self.chunk) {
                Ok(0) => return Err(closed()),
                Ok(length) => return held.incoming.write_all(&self.chunk[..length]),
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) if [ErrorKind::WouldBlock, ErrorKind::TimedOut].contains(&cause.kind()) => {
                    return Err(io::Error::other("PostgreSQL did not answer in time"));
                }
                Err(cause) => return Err(cause),
            }
        }
    }

    /// A server that is asked nothing speaks only to say that it is going.
    pub fn is_quiet(&mut self) -> bool {
        self.socket.set_nonblocking(true).is_ok()
            && self.socket.read(&mut self.chunk).is_err_and(|cause| cause.kind() == ErrorKind::WouldBlock)
            && self.socket.set_nonblocking(false).is_ok()
    }

    pub fn set_patience(&self, patience: Duration) -> io::Result<()> {
        self.socket.set_patience(patience)
    }
}

fn closed() -> io::Error {
    io::Error::other("PostgreSQL closed the connection")
}

pub trait Socket: Read + Write + Send {
    fn set_nonblocking(&self, is_on: bool) -> io::Result<()>;
    fn set_patience(&self, patience: Duration) -> io::Result<()>;
}

macro_rules! socket {
    ($type:ty) => {
        impl Socket for $type {
            fn set_nonblocking(&self, is_on: bool) -> io::Result<()> {
                <$type>::set_nonblocking(self, is_on)
            }

            fn set_patience(&self, patience: Duration) -> io::Result<()> {
                self.set_read_timeout(Some(patience)).and(self.set_write_timeout(Some(patience)))
            }
        }
    };
}

socket!(TcpStream);
#[cfg(unix)]
socket!(UnixStream);

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// What the client takes for its socket.
#[derive(Clone, Default)]
pub struct Buffers(Arc<Mutex<Held>>);

#[derive(Default)]
struct Held {
    incoming: std::collections::VecDeque<u8>,
    outgoing: Vec<u8>,
}

impl AsyncRead for Buffers {
    /// It wakes no one, since [`Wire::drive`] polls again after each exchange.
    fn poll_read(self: Pin<&mut Self>, _: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let incoming = &mut lock(&self.0).incoming;
        let length = incoming.as_slices().0.len().min(buffer.remaining());
        buffer.put_slice(&incoming.as_slices().0[..length]);
        incoming.drain(..length);
        if length == 0 { Poll::Pending } else { Poll::Ready(Ok(())) }
    }
}

impl AsyncWrite for Buffers {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(lock(&self.0).outgoing.write(bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
