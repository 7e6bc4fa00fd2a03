//! HLS playlists.

mod cap;
mod references;
mod syntax;
mod variables;

pub(super) use cap::trim;
pub(super) use references::References;
