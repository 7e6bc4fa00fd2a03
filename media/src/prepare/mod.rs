//! Making a title: a ladder of renditions in two variants, with sound, as CMAF for both HLS and DASH.

mod dash;
mod encode;
pub mod grid;
mod hls;
mod ladder;
mod names;
mod run;
mod shelf;
mod sidecars;
mod track;

pub use ladder::Rung;
pub use names::{Names, POLICY_LINES};
pub use run::{Packager, Settings, prepare};
pub use sidecars::write_sidecars;
