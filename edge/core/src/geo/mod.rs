//! Where a viewer is, and what follows from it.

mod location;
mod lookup;
mod networks;
pub mod rights;
mod rules;
pub mod territory;

pub use location::{Location, NetworkKind};
pub use lookup::GeoService;
pub(crate) use lookup::locate;
pub use networks::{Action, NetworkRules};
pub use rules::{Fallback, Rule};
