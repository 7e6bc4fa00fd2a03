//! The manual stays true: its commands run and print what it says, and its links lead somewhere.

mod commands;
mod links;
