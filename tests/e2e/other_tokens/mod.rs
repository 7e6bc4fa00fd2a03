//! Tokens that are not CATs. `tests/outside` holds each format to its makers' code.

mod commands;
mod confusion;
mod jwt;
mod renewal;
mod rig;
mod scope;
mod spellings;
