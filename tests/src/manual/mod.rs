//! Reading the manual's pages, and running their commands.

pub mod markdown;
pub mod shell;
