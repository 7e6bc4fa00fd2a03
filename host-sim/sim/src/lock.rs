//! Taking a lock, whatever became of its last holder.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Each value under these locks is replaced whole, so a poisoned one is still sound.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
