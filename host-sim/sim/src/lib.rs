//! The host simulator: a component that ships to Spin, with its stores filled from a policy.
//!
//! It is internal to catgate: `docs/reference/compatibility.md` lists the interfaces that stay stable.

mod admin;
mod cache;
mod deployment;
mod folder;
mod geo;
mod live;
mod lock;
mod options;
mod outbound;
mod reply;
mod server;
mod shared;
mod simulator;
mod usage;
mod weather;
mod world;

pub use catgate_runtime::{Limits, Reuse, decide};
pub use deployment::Deployment;

pub use self::cache::CacheModel;
pub use self::options::{Options, Sink};
pub use self::simulator::Simulator;
pub use self::usage::Usage;
pub use self::weather::StoreFaults;
