//! Asking something that may hang. One thread at most waits for it, and askers get the last answer meanwhile.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::base::lock;
use crate::state::Service;

/// Well within the second that load balancers commonly allow.
const PATIENCE: Duration = Duration::from_millis(500);

pub struct Probe<T> {
    look: fn(&Service) -> T,
    turn: Arc<tokio::sync::Mutex<()>>,
    /// The last answer, and when its look began.
    last: Mutex<(T, Instant)>,
    looking_since: Mutex<Option<Instant>>,
}

impl<T: Clone + Send + 'static> Probe<T> {
    /// It takes its first look now, and so blocks.
    pub fn new(service: &Service, look: fn(&Service) -> T) -> Arc<Self> {
        let last = Mutex::new((look(service), Instant::now()));
        Arc::new(Self { look, turn: Arc::default(), last, looking_since: Mutex::default() })
    }

    /// An answer that is newer than this call, unless that would mean waiting.
    pub async fn fresh(self: &Arc<Self>, service: &Service) -> T {
        if !self.has_hung_for(PATIENCE) {
            let _ = tokio::time::timeout(PATIENCE, self.look_again(service)).await;
        }
        self.last()
    }

    pub fn last(&self) -> T {
        lock(&self.last).0.clone()
    }

    pub fn has_hung_for(&self, time: Duration) -> bool {
        lock(&self.looking_since).is_some_and(|since| since.elapsed() >= time)
    }

    async fn look_again(self: &Arc<Self>, service: &Service) {
        let asked = Instant::now();
        let turn = Arc::clone(&self.turn).lock_owned().await;
        if lock(&self.last).1 > asked {
            return;
        }
        let (probe, service, began) = (Arc::clone(self), service.clone(), Instant::now());
        *lock(&self.looking_since) = Some(began);
        let look = move || {
            let answer = (probe.look)(&service);
            *lock(&probe.last) = (answer, began);
            *lock(&probe.looking_since) = None;
            drop(turn);
        };
        let _ = tokio::task::spawn_blocking(look).await;
    }
}
