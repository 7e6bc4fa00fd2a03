//! A component's standard output, delivered in whole lines.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};

/// A line is passed on at this length even if it has not ended, so that it cannot fill the host's memory.
const LONGEST_LINE: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) struct Lines {
    deliver: Arc<dyn Fn(&str) + Send + Sync>,
    pending: Vec<u8>,
}

impl Lines {
    pub fn new(deliver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { deliver: Arc::new(deliver), pending: Vec::new() }
    }
}

impl IsTerminal for Lines {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Lines {
    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

impl AsyncWrite for Lines {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<std::io::Result<usize>> {
        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.pending.extend_from_slice(piece);
            if piece.ends_with(b"\n") || self.pending.len() >= LONGEST_LINE {
                let line = std::mem::take(&mut self.pending);
                (self.deliver)(String::from_utf8_lossy(&line).trim_end());
            }
        }
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
