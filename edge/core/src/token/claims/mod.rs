//! What a token states, in whichever encoding it came.

pub(crate) mod composite;
pub mod label;
pub(crate) mod matcher;
pub(crate) mod network;
pub(crate) mod place;
pub(crate) mod read;
mod shape;
