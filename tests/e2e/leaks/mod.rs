//! From a video to a marked title, and from a leak of it to its source.

mod evidence;
mod fingerprints;
mod packaging;
mod rig;
mod sources;
mod watching;
