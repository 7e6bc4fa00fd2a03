//! Turning a policy into a folder that is ready to deploy.

mod advice;
mod backend;
mod build;
mod fastly;
mod fastly_limits;
mod folder;
mod manifest;
mod platform;
mod spin;
mod step;
mod workers;

pub use platform::Target;

pub use self::backend::Backend;
pub use self::build::{Built, Modules, build};
pub use self::spin::{SPIN_TABLE, SpinComponents, Wasi};
pub use self::step::Step;
