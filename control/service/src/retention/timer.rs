//! Retention's own thread, since a round can take far longer than the rest of the upkeep may wait.

use std::sync::mpsc::{self, RecvTimeoutError, Sender, TryRecvError};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::base::Retention;
use crate::state::Service;

const INTERVAL: Duration = Duration::from_secs(300);

/// Dropping it ends the thread, once that has finished its step.
pub(crate) struct Timer(Option<(Sender<()>, JoinHandle<()>)>);

impl Timer {
    pub fn start(service: &Service) -> Self {
        let Retention { sessions, addresses, archive_after, .. } = service.0.settings.retention;
        Self(sessions.or(addresses).or(archive_after).map(|_| {
            let (service, (running, stop)) = (service.clone(), mpsc::channel());
            let rounds = move || loop {
                service.retain(|| stop.try_recv() == Err(TryRecvError::Empty));
                if stop.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            };
            (running, std::thread::spawn(rounds))
        }))
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        if let Some((running, thread)) = self.0.take() {
            drop(running);
            let _ = thread.join();
        }
    }
}
