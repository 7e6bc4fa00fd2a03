//! DASH manifests, their patches, and remote periods.

mod bases;
mod cap;
mod outline;
mod periods;
mod references;
mod xml;

pub(super) use cap::trim;
pub(super) use references::lead;
