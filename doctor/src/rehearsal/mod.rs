//! A policy tried out: the shipped module in the simulator, in front of the policy's origins.

mod address;
mod stage;
mod ticket;

pub(crate) use address::origins;
pub(crate) use stage::Rehearsal;
pub use stage::Setting;
