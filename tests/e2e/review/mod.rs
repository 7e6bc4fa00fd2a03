//! `catgate logs`.

mod day;
mod follow;
mod query;
mod readiness;
mod report;
mod revoke;
mod rules;
