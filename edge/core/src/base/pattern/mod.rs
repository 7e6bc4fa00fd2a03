//! Patterns over paths. All match in linear time.

mod glob;
mod name;
mod prefix;
mod regex;

pub(crate) use glob::Glob;
pub use name::NamePattern;
pub use prefix::PathPattern;
pub use regex::RegexBudget;
pub(crate) use regex::Work;
