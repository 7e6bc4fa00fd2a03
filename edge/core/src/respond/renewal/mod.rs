//! Renewal at the edge.

mod catr;
mod offer;
mod token;

pub(crate) use offer::{Offer, offer};
