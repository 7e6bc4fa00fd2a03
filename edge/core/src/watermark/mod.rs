//! A/B watermarking: which variant of a segment a viewer is served.

mod derive;

pub use derive::{BLOCK_POSITIONS, Bias, DERIVATION_VERSION, TitleKey, Variant};
