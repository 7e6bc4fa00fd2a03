//! Fingerprints, which name the title and the time of a clip.
//!
//! A print is how a coarse grid of brightness changes over half a second. What stands still drops out of it, so logos
//! and borders cost nothing, and a clip is tried mirrored, cropped and shrunk against it. A match is only a hint: the
//! reader still has to find the very frames.

mod clip;
mod prints;
mod search;

pub use clip::Clip;
pub use prints::{Header, Prints};
pub use search::Match;
