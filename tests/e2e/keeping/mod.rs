//! Keeping the store's entries close by, and going on when the store fails.

mod counts;
mod model;
mod outages;
mod simulator;
