//! Giving up on a call to the host.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use catgate_spin_shared::nanoseconds;
use spin_sdk::wasip3::clocks::monotonic_clock::{self, Mark};

#[derive(Clone, Copy)]
pub struct Deadline(Mark);

impl Deadline {
    pub fn after(patience: Duration) -> Self {
        Self(monotonic_clock::now().saturating_add(nanoseconds(patience)))
    }

    /// `None` if the work is late, and then its call to the host is cancelled. Work that need not wait starts no timer.
    pub async fn bound<T>(self, work: impl Future<Output = T>) -> Option<T> {
        let (mut work, mut timer) = (pin!(work), pin!(monotonic_clock::wait_until(self.0)));
        poll_fn(|context| match work.as_mut().poll(context) {
            Poll::Ready(output) => Poll::Ready(Some(output)),
            Poll::Pending => timer.as_mut().poll(context).map(|()| None),
        })
        .await
    }
}
