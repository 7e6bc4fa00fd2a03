//! Answering a request: the origin's request, references in documents, renewal, CORS and `catif`.

pub(crate) mod catif;
mod cookie;
mod cors;
pub(crate) mod documents;
pub(crate) mod failure;
pub(crate) mod forward;
pub(crate) mod grant;
pub(crate) mod handover;
mod manifest;
mod origin;
pub(crate) mod own;
mod relay;
pub(crate) mod renewal;
mod screen;
pub(crate) mod shielded;
pub(crate) mod template;
pub(crate) mod verdict;
