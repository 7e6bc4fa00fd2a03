//! The rules. Each is a function from facts to a verdict, and knows nothing of the order in which they are asked.

pub(crate) mod claims;
pub(crate) mod composite;
pub(crate) mod located;
pub(crate) mod lookup;
pub(crate) mod observing;
pub(crate) mod quality;
mod required;
pub mod revocation;
pub(crate) mod route;
mod scope;
pub(crate) mod territory;
pub mod watermark;
