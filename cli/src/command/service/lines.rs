//! Writing a log from a thread of its own, so that a full pipe or a slow disk holds up no request.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

const MOST_WAITING: usize = 16_384;
/// For the last lines, at the end.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Lines {
    /// `None` ends the thread.
    sender: SyncSender<Option<String>>,
    lost: Arc<AtomicU64>,
    /// It closes when the thread has ended.
    ended: Receiver<()>,
}

impl Lines {
    /// `on_loss` is told how many lines could not be written.
    pub fn new(mut output: impl Write + Send + 'static, on_loss: impl Fn(u64) + Send + 'static) -> Self {
        let ((sender, lines), (running, ended)) = (mpsc::sync_channel::<Option<String>>(MOST_WAITING), mpsc::channel());
        let lost = Arc::new(AtomicU64::new(0));
        let overflow = Arc::clone(&lost);
        std::thread::spawn(move || {
            while let Ok(Some(line)) = lines.recv() {
                let has_failed = output.write_all(line.as_bytes()).is_err();
                match overflow.swap(0, Ordering::Relaxed) + u64::from(has_failed) {
                    0 => {}
                    count => on_loss(count),
                }
            }
            drop((on_loss, running));
        });
        Self { sender, lost, ended }
    }

    pub fn to_standard_error() -> Self {
        Self::new(anstream::stderr(), |count| drop(writeln!(std::io::stderr(), "{count} lines of this log were lost")))
    }

    pub fn sink(&self) -> Arc<dyn Fn(&str) + Send + Sync> {
        let (sender, lost) = (self.sender.clone(), Arc::clone(&self.lost));
        Arc::new(move |line| {
            if sender.try_send(Some(format!("{line}\n"))).is_err() {
                lost.fetch_add(1, Ordering::Relaxed);
            }
        })
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        let deadline = Instant::now() + PATIENCE;
        while self.sender.try_send(None).is_err() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.ended.recv_timeout(PATIENCE);
    }
}
