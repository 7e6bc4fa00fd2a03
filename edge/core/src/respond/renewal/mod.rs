//! Renewal at the edge.

mod catr;
mod exchange;
mod offer;
mod title;
mod token;

pub(crate) use exchange::{exchange, is_exchangeable};
pub(crate) use offer::{Offer, offer};
