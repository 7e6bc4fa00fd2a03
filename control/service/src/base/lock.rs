//! Taking a mutex.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Nothing under these locks is left half changed, so a poisoned one is still sound.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
