//! The settings of A/B watermarking.

pub(super) mod layout;
pub(super) mod marking;
pub(super) mod segment;
pub(super) mod variant;
