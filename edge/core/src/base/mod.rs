//! What every other room is made of: HTTP types, the host, reasons, checks, patterns, limits and text.

pub(crate) mod checks;
pub(crate) mod headers;
pub(crate) mod host;
pub(crate) mod http;
pub mod limits;
pub mod location;
pub(crate) mod memory;
pub mod order;
pub mod pattern;
pub(crate) mod position;
pub(crate) mod reason;
pub(crate) mod slot;
pub mod text;
pub mod url;
