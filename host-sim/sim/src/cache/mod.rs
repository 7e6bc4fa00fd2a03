//! One location's HTTP cache between the component and the origin, as a CDN's is once our module has steered it.

mod copy;
mod model;
mod shelf;

pub use self::model::CacheModel;
pub(crate) use self::shelf::HttpCache;
