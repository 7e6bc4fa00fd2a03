//! Routes, `heights` and watermark templates, from the names that a walk saw.

mod names;
mod patterns;
mod routes;
mod shapes;
mod watermark;

pub(crate) use routes::propose;
