//! `catgate logs`.

mod day;
mod follow;
mod query;
mod report;
mod revoke;
mod rules;
