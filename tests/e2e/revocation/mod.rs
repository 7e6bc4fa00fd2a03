//! Revocation, from the command to the compiled module. `tests/table` has the cases that every host runs.

mod command;
mod journal;
mod scale;
