//! What the edge does to the documents and redirects that name other files.

mod caches;
mod capped;
mod examples;
mod generated;
mod large;
mod rig;
