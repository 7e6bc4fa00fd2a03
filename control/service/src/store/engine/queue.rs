//! A few things that many threads take turns with, in the order in which they asked.
//!
//! A mutex lets a newcomer overtake those that sleep, and under load that is most of the slowest requests' time.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Mutex;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use crate::base::lock;

pub struct Queue<T>(Mutex<State<T>>);

struct State<T> {
    idle: Vec<T>,
    waiting: VecDeque<(u64, SyncSender<T>)>,
    tickets: u64,
}

/// It goes to the next in line when dropped, and a default stands in for it meanwhile.
pub struct Turn<'a, T: Default> {
    queue: &'a Queue<T>,
    thing: T,
}

impl<T: Default> Queue<T> {
    pub fn new(things: impl IntoIterator<Item = T>) -> Self {
        Self(Mutex::new(State { idle: things.into_iter().collect(), waiting: VecDeque::new(), tickets: 0 }))
    }

    /// `None` if the turn does not come in time.
    pub fn wait(&self, patience: Duration) -> Option<Turn<'_, T>> {
        let mut state = lock(&self.0);
        if let Some(thing) = state.idle.pop() {
            return Some(Turn { queue: self, thing });
        }
        let ((sender, receiver), ticket) = (sync_channel(1), state.tickets);
        state.tickets += 1;
        state.waiting.push_back((ticket, sender));
        drop(state);
        let thing = receiver.recv_timeout(patience).ok().or_else(|| {
            lock(&self.0).waiting.retain(|(waiting, _)| *waiting != ticket);
            // With no ticket left to remove, the thing is on its way.
            receiver.recv().ok()
        });
        thing.map(|thing| Turn { queue: self, thing })
    }
}

impl<T: Default> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        let (thing, mut state) = (std::mem::take(&mut self.thing), lock(&self.queue.0));
        let Some((_, next)) = state.waiting.pop_front() else { return state.idle.push(thing) };
        drop(state);
        // Whoever has lost its ticket waits for this.
        let _ = next.send(thing);
    }
}

impl<T: Default> Deref for Turn<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.thing
    }
}

impl<T: Default> DerefMut for Turn<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.thing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_come_in_order_and_one_that_gave_up_takes_nothing_with_it() {
        let queue = Queue::new([Vec::new()]);
        let first = queue.wait(Duration::ZERO).unwrap();
        assert!(queue.wait(Duration::from_millis(1)).is_none());
        std::thread::scope(|scope| {
            for number in 0..8 {
                let queue = &queue;
                scope.spawn(move || queue.wait(Duration::from_secs(60)).unwrap().push(number));
                while lock(&queue.0).waiting.len() <= number {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
            drop(first);
        });
        assert_eq!(*queue.wait(Duration::ZERO).unwrap(), Vec::from_iter(0..8));
    }
}
