//! Where a viewer is, and what follows from it.

mod location;

pub use location::{Location, NetworkKind};
