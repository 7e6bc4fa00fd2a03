//! Editing documents that name other files, for one viewer: leading each reference back through the edge, and removing
//! renditions above the token's cap. Every other byte of a manifest stays as it was.

mod cap;
mod charset;
mod dash;
mod editor;
mod header;
mod hls;
mod json;
mod leader;
mod links;
mod place;
mod scan;
mod splice;
mod thumbnails;

pub(crate) use cap::Cap;
pub(crate) use editor::Editor;
pub(crate) use header::{lead_link, lead_redirect};
pub(crate) use links::{Links, Ticket};
pub(crate) use splice::Fault;
