//! `catgate logs`.

mod accounts;
mod day;
mod follow;
mod query;
mod readiness;
mod report;
mod revoke;
mod rules;
