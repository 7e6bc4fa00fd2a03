//! A/B watermarking: which variant of a segment a viewer is served.

mod derive;
mod mark;
mod sidecar;
mod vendor;

pub use derive::{BLOCK_POSITIONS, DERIVATION_VERSION, TitleKey};
pub(crate) use mark::{Mark, MarkRecord, mark, marking_route};
