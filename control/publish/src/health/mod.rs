//! How a watching publisher is doing, for its operator.

mod listener;
mod state;

pub use self::listener::listen;
pub use self::state::Health;
