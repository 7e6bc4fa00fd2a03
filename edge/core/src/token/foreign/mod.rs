//! Tokens that are not CATs. Each format checks its own signature, and then states its limits as a CAT's claims.

mod cloudfront;
mod edgeauth;
mod format;
mod jwt;
pub(super) mod pasted;
mod recognise;
mod resource;
mod secure_link;
mod translate;
mod verify;
mod wildcard;

pub(crate) use format::Sent;
pub(crate) use translate::{HOST, PORT, SCHEME, exactly};
pub(crate) use verify::verify;
