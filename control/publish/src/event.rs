//! What a publisher says as it works.

use std::sync::Arc;

/// One line for a person.
pub enum Event {
    Done(String),
    Warning(String),
}

pub type Report = Arc<dyn Fn(Event) + Send + Sync>;
