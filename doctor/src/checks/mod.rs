//! What is asked of a stream once it has been walked.

mod all;
mod caching;
mod cors;
mod guard;
mod outcome;
mod ranges;

pub(crate) use all::run;
