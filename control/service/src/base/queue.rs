//! Taking turns at the work that blocks: first come, first served, with a bound on the line and on the wait.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::{ApiError, ApiResult};

/// By then a player has given up, and the work would only delay others.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// Requests of one queue that may have stepped aside. Any more wait in their turn.
const MOST_ASIDE: usize = 128;

tokio::task_local! {
    /// That of the request which the task is answering.
    static QUEUE: Arc<Queue>;
}

thread_local! {
    static TURN: RefCell<Option<Turn>> = const { RefCell::new(None) };
}

/// Each kind of caller has its own, so that a crowd of one kind delays no other.
pub struct Queue {
    width: usize,
    length: usize,
    places: Arc<Semaphore>,
    turns: Arc<Semaphore>,
    aside: Arc<Semaphore>,
}

struct Turn {
    _place: OwnedSemaphorePermit,
    permit: OwnedSemaphorePermit,
    /// Until it has stepped aside.
    aside: Option<Arc<Semaphore>>,
}

impl Queue {
    /// `width` requests are worked on at once, and `length` are held in all.
    pub fn new(width: usize, length: usize) -> Arc<Self> {
        let [places, turns, aside] = [length, width, MOST_ASIDE].map(|count| Arc::new(Semaphore::new(count)));
        Arc::new(Self { width, length, places, turns, aside })
    }

    /// The most threads that its requests can hold.
    pub fn threads(&self) -> usize {
        self.width + MOST_ASIDE
    }

    /// The requests that are waiting or being worked on.
    pub fn held(&self) -> usize {
        self.length - self.places.available_permits()
    }

    /// Each [`in_turn`] within `answer` waits in this queue.
    pub async fn around<T>(self: Arc<Self>, answer: impl Future<Output = T>) -> T {
        QUEUE.scope(self, answer).await
    }

    async fn wait(&self) -> ApiResult<Turn> {
        let overloaded =
            |why: &str| ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", why).with("retry_after", 1);
        let _place = Arc::clone(&self.places).try_acquire_owned().map_err(|_| overloaded("its queue is full"))?;
        let permit = tokio::time::timeout(LONGEST_WAIT, Arc::clone(&self.turns).acquire_owned()).await;
        let permit = permit.ok().and_then(Result::ok).ok_or_else(|| overloaded("it waited too long for its turn"))?;
        Ok(Turn { _place, permit, aside: Some(Arc::clone(&self.aside)) })
    }
}

/// Runs `work` off the async threads. A request whose sender leaves before its turn costs nothing.
pub async fn in_turn<T: Send + 'static>(work: impl FnOnce() -> ApiResult<T> + Send + 'static) -> ApiResult<T> {
    /// Ends the turn even after a panic.
    struct Ending;

    impl Drop for Ending {
        fn drop(&mut self) {
            TURN.set(None);
        }
    }

    let turn = match QUEUE.try_with(Arc::clone) {
        Ok(queue) => Some(queue.wait().await?),
        Err(_) => None,
    };
    let taken = move || {
        let _ending = Ending;
        TURN.set(turn);
        work()
    };
    tokio::task::spawn_blocking(taken).await.map_err(ApiError::unavailable)?
}

/// Gives this request's turn to the next, before a wait for something that others may not need.
pub fn step_aside() {
    TURN.with_borrow_mut(|turn| {
        if let Some(turn) = turn
            && let Some(permit) = turn.aside.take().and_then(|aside| aside.try_acquire_owned().ok())
        {
            turn.permit = permit;
        }
    });
}

#[cfg(test)]
mod tests {
    use std::sync::{Mutex, mpsc};

    use super::*;

    /// Returns once the request has its place.
    async fn join(queue: &Arc<Queue>, work: impl FnOnce() + Send + 'static) -> tokio::task::JoinHandle<ApiResult<()>> {
        let work = move || {
            work();
            Ok(())
        };
        let request = tokio::spawn(Arc::clone(queue).around(in_turn(work)));
        tokio::task::yield_now().await;
        request
    }

    #[tokio::test]
    async fn turns_come_in_order_and_a_full_queue_refuses() {
        let (queue, order, (release, held)) = (Queue::new(1, 21), Arc::new(Mutex::new(Vec::new())), mpsc::channel());
        let mut requests = vec![join(&queue, move || held.recv().unwrap()).await];
        for number in 0..20 {
            let order = Arc::clone(&order);
            requests.push(join(&queue, move || order.lock().unwrap().push(number)).await);
        }
        assert_eq!(join(&queue, || {}).await.await.unwrap().unwrap_err().code, "overloaded");
        release.send(()).unwrap();
        for request in requests {
            request.await.unwrap().unwrap();
        }
        assert_eq!((order.lock().unwrap().clone(), queue.held()), (Vec::from_iter(0..20), 0));
    }

    #[tokio::test]
    async fn one_that_steps_aside_is_passed() {
        let (queue, (release, held)) = (Queue::new(1, 2), mpsc::channel());
        let slow = move || {
            step_aside();
            held.recv().unwrap();
        };
        let slow = join(&queue, slow).await;
        join(&queue, move || release.send(()).unwrap()).await.await.unwrap().unwrap();
        slow.await.unwrap().unwrap();
    }
}
