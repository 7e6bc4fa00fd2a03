//! Walking a stream as a player would, and saying what would fail. `docs/reference/doctor.md` has the rules.
//!
//! It resolves references with none of the edge's code, so that a mistake there shows here.
//! It is internal to catgate: `docs/reference/compatibility.md` lists the interfaces that stay stable.

mod checks;
mod examine;
mod faults;
mod player;
mod propose;
mod refusals;
mod rehearsal;
mod report;
mod title;
mod veil;
mod walk;

use catgate_media::manifest;

pub use examine::{Patient, examine};
pub use rehearsal::Setting;
pub use report::{Check, Finding, Level, Proposal, Report, Walked};
