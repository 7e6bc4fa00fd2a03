//! Compiling a policy file and its key sets into what the edge reads.

mod compile;
mod compiled;
mod compiler;
mod either;
mod file;
mod foreign;
mod geo;
mod heights;
mod hosts;
mod index;
mod key_tables;
mod link_template;
mod mode;
mod origins;
mod overlap;
mod players;
mod private_claims;
mod relocate;
mod revocation;
mod route;
mod settings;
mod watermark;

pub use file::PolicyFile;
pub use geo::LocalGeo;
pub(crate) use index::PrefixIndex;

pub use self::compiled::Policy;
pub use self::compiler::FOLDER_ORIGIN;
pub use self::key_tables::choose_key_tables;
pub use crate::sources::Sources;
