//! What every other part uses.

mod clock;
mod error;
mod limits;
mod lock;
mod queue;
mod retention;
pub mod schema;
mod settings;

pub use self::clock::Clock;
pub use self::error::{ApiError, ApiResult};
pub use self::limits::{AtLimit, Limits};
pub use self::lock::lock;
pub use self::queue::{Queue, in_turn, step_aside};
pub use self::retention::Retention;
pub use self::settings::Settings;
