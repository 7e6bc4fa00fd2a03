//! A made-up day of traffic with abuse planted in it, to measure review against. Nothing here knows review's rules.

pub mod audience;
mod case;
mod clock;
mod day;
mod households;
mod player;
mod scene;
pub mod score;
mod world;

pub use self::case::{CASES, Case, Truth};
pub use self::day::{Day, Planted};
pub use self::households::{HOUSEHOLDS, Household, Households};
