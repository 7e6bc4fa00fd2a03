//! Composite and encrypted claims, positions, and tokens minted from a template.

mod composites;
mod encryption;
mod positions;
mod rig;
mod templates;
